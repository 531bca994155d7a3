package main

import (
	"runtime"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/version"
)

func versionCommand() *cli.Command {
	type build struct {
		Version  string `json:"version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}
	return &cli.Command{Name: "version", Usage: "show this program's release; `status` shows the running daemon's", Flags: []cli.Flag{jsonFlag()}, Action: func(c *cli.Context) error {
		return show(c, build{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}, func(b build) [][]string {
			return line("trunkgate " + b.Version + ", " + b.Go + ", " + b.Platform)
		})
	}}
}
