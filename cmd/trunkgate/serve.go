package main

import (
	"cmp"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/daemon"
	"trunkgate/internal/demo"
	"trunkgate/internal/host"
	"trunkgate/internal/media"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", Usage: "run the gateway until it is interrupted; SIGHUP reloads its file",
		Action: func(c *cli.Context) error {
			hangUps := make(chan os.Signal, 1)
			signal.Notify(hangUps, syscall.SIGHUP)
			settings, err := loadConfig(c)
			if err != nil {
				return err
			}
			// A media worker that wakes must not queue in Go's scheduler, behind the loop or the garbage collector.
			if host.Processors > 1 {
				runtime.GOMAXPROCS(host.Processors + media.Workers + 1)
			}
			d, err := daemon.Start(c.Context, settings, c.App.ErrWriter)
			if err != nil {
				return err
			}
			defer d.Stop()
			defer notify("STOPPING=1")
			notify("READY=1")
			go feedWatchdog(c.Context, d.Healthy)
			for {
				select {
				case <-hangUps:
					_, _ = d.Reload(audit.As(c.Context, "SIGHUP")) // it logs the outcome
				case <-c.Done():
					return nil
				}
			}
		},
	}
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
				return append(line(cmp.Or(path, "no file is named; the built-in configuration")+" is valid"), warningRows(v.Warnings)...)
			})
		},
	}, {
		Name: "reload", Usage: "have the daemon read its file again; a bad one changes nothing", Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error { return request(c, "POST", "/v1/config/reload", admin.None{}, reloadRows) },
	}}}
}

func reloadRows(r admin.Reloaded) [][]string {
	rows := line("in force now: " + cmp.Or(strings.Join(r.Applied, ", "), "no key has changed"))
	if len(r.Restart) > 0 {
		rows = append(rows, []string{"only after a restart: " + strings.Join(r.Restart, ", ")})
	}
	return append(rows, warningRows(r.Warnings)...)
}

func warningRows(warnings []string) (rows [][]string) {
	for _, warning := range warnings {
		rows = append(rows, []string{"warning: " + warning})
	}
	return rows
}

func demoCommand() *cli.Command {
	return &cli.Command{
		Name: "demo", Usage: "run a gateway with simulated terminals and an eSCC on loopback, and check each step",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "keep", Usage: "stay up afterwards, with traffic flowing, until interrupted", DisableDefaultText: true},
			&cli.StringFlag{Name: "capture", Usage: "write the demo's packets to `FILE`, for Wireshark"},
			forceFlag(),
		},
		Action: func(c *cli.Context) error {
			if err := checkCapturePath(c, c.String("capture")); err != nil {
				return err
			}
			return demo.Run(c.Context, demo.Options{Out: c.App.Writer, Keep: c.Bool("keep"), Capture: c.String("capture")})
		},
	}
}
