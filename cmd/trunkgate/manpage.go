package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/version"
)

// manWord is the hidden command with which a package's build gets the man page.
const manWord = "__man"

const manEnd = `.SH EXIT STATUS
0 if it was done, 1 if it failed, 2 for wrong usage.
.SH FILES
.TP
.I /etc/trunkgate/trunkgate.yaml
The service's configuration. Commands other than serve use it when none is named, unless a daemon has run in the working directory.
.TP
.I /var/lib/trunkgate
Its data, and the socket through which root's commands reach it.
.TP
.I /usr/share/doc/trunkgate
The manual, and example configurations.
`

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", "")

func manPage(app *cli.App) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".\\\" -*- coding: utf-8 -*-\n.TH TRUNKGATE 1 \"\" \"Trunkgate %s\"\n.SH NAME\ntrunkgate \\- %s\n", version.String(), app.Usage)
	b.WriteString(".SH SYNOPSIS\n.B trunkgate\n.I command\n.RB [ \\-\\-config\n.IR FILE ]\n.RI [ options ]\n.PP\nTRUNKGATE_CONFIG may name the file instead.\n.SH COMMANDS\n")
	describeCommands(&b, app.Commands, "")
	return b.String() + manEnd
}

func describeCommands(b *strings.Builder, commands []*cli.Command, prefix string) {
	for _, command := range commands {
		name := prefix + command.Name
		if describeCommands(b, command.Subcommands, name+" "); len(command.Subcommands) > 0 {
			continue
		}
		fmt.Fprintf(b, ".SS %s\n\\&%s\n", roff.Replace(strings.TrimSpace(name+" "+command.ArgsUsage)), roff.Replace(command.Usage))
		for _, flag := range command.Flags {
			if form, usage, _ := strings.Cut(flag.String(), "\t"); flag.Names()[0] != "config" {
				fmt.Fprintf(b, ".TP\n.B %s\n\\&%s\n", roff.Replace(form), roff.Replace(usage))
			}
		}
		fmt.Fprintf(b, ".PP\n.EX\n%s\n.EE\n", roff.Replace(strings.Join(examplesOf(name), "\n")))
	}
}
