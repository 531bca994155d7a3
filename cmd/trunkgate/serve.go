package main

import (
	"cmp"
	"io"
	"log/slog"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/config"
	"trunkgate/internal/daemon"
	"trunkgate/internal/demo"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", Usage: "run the gateway until it is interrupted",
		Action: func(c *cli.Context) error {
			settings, err := loadConfig(c)
			if err != nil {
				return err
			}
			d, err := daemon.Start(c.Context, settings, newLog(c.App.ErrWriter, settings.Log))
			if err != nil {
				return err
			}
			<-c.Done()
			d.Stop()
			return nil
		},
	}
}

func newLog(w io.Writer, settings config.Log) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(settings.Level)) // checked with the configuration
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}

func configCommand() *cli.Command {
	type verdict struct {
		Valid    bool     `json:"valid"`
		Warnings []string `json:"warnings"`
	}
	return &cli.Command{Name: "config", Usage: "work with the configuration file", Subcommands: []*cli.Command{{
		Name: "check", Usage: "report every fault in the file", ArgsUsage: "[FILE]", Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			path := cmp.Or(c.Args().First(), configPath(c))
			settings, err := config.Load(path)
			if err == nil {
				err = daemon.CheckFiles(settings)
			}
			if err != nil {
				return err
			}
			return show(c, verdict{true, append([]string{}, settings.Warnings()...)}, func(v verdict) [][]string {
				rows := line(cmp.Or(path, "no file is named; the built-in configuration") + " is valid")
				for _, warning := range v.Warnings {
					rows = append(rows, []string{"warning: " + warning})
				}
				return rows
			})
		},
	}}}
}

func demoCommand() *cli.Command {
	return &cli.Command{
		Name: "demo", Usage: "run a gateway with simulated terminals and an eSCC on loopback, and check each step",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "keep", Usage: "stay up afterwards, with traffic flowing, until interrupted", DisableDefaultText: true},
			&cli.StringFlag{Name: "capture", Usage: "write the demo's packets to `FILE`, for Wireshark"},
		},
		Action: func(c *cli.Context) error {
			return demo.Run(c.Context, demo.Options{Out: c.App.Writer, Keep: c.Bool("keep"), Capture: c.String("capture")})
		},
	}
}
