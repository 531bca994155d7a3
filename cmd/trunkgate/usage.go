package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/admin"
	"trunkgate/internal/config"
)

// A usageError is a command line that makes no sense, as against a command that failed.
type usageError struct{ problem, command string }

func (e usageError) Error() string { return fmt.Sprintf("%s; see `%s --help`", e.problem, e.command) }

func misuse(c *cli.Context, problem string) error { return usageError{problem, c.Command.HelpName} }

func onUsageError(c *cli.Context, err error, _ bool) error { return misuse(c, err.Error()) }

func needSubcommand(c *cli.Context) error {
	if c.Args().Present() {
		return misuse(c, fmt.Sprintf("there is no command %q", c.Args().First()))
	}
	_ = cli.ShowSubcommandHelp(c)
	return misuse(c, "a command is needed")
}

// prepare gives every command the same manners.
func prepare(commands []*cli.Command, prefix string) {
	for _, command := range commands {
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
		command.Flags = append(command.Flags, configFlag())
		if prepare(command.Subcommands, prefix+command.Name+" "); command.Action == nil {
			command.Action = needSubcommand
			continue
		}
		command.Description = "Examples:\n  " + strings.Join(examplesOf(prefix+command.Name), "\n  ")
		command.Before = func(c *cli.Context) error {
			if most := len(strings.Fields(command.ArgsUsage)); c.NArg() > most {
				return misuse(c, fmt.Sprintf("unexpected argument %q", c.Args().Get(most)))
			}
			return nil
		}
	}
}

func configFlag() cli.Flag {
	return &cli.StringFlag{Name: "config", Usage: "read the configuration from `FILE` (default: $TRUNKGATE_CONFIG)"}
}

func loadConfig(c *cli.Context) (config.Config, error) { return config.Load(configPath(c)) }

func connect(c *cli.Context) (admin.Client, error) {
	dir, err := config.DataDirOf(configPath(c))
	return admin.Client{DataDir: dir}, err
}

// subject returns the number that a command is about, given by its flag or as its argument.
func subject(c *cli.Context, flag string) (string, error) {
	number := c.String(flag)
	switch {
	case number != "" && c.Args().Present():
		return "", misuse(c, "give the number once, with --"+flag+" or as the argument")
	case number == "" && c.Args().First() == "":
		return "", misuse(c, "--"+flag+" is needed")
	}
	return strings.TrimSpace(number + c.Args().First()), nil
}

// given returns a flag's value, or nil if it is not on the command line.
func given[T string | int | int64 | []string](c *cli.Context, flag string, value func(string) T) *T {
	if !c.IsSet(flag) {
		return nil
	}
	return new(value(flag))
}

// configPath takes --config from before or after any word of the command.
func configPath(c *cli.Context) string {
	for _, level := range c.Lineage() {
		if level.Command != nil && level.String("config") != "" {
			return level.String("config")
		}
	}
	path := os.Getenv("TRUNKGATE_CONFIG")
	if path == "" && c.Command.Name != "serve" && !admin.HasRunIn(config.DefaultDataDir) {
		if _, err := os.Stat(installedConfig); !errors.Is(err, fs.ErrNotExist) {
			return installedConfig
		}
	}
	return path
}

// installedConfig is set by the linker in a package, so that commands find the service unaided.
var installedConfig string

// decimal is a flag's whole number. The library's own would read 010 as eight.
type decimal int64

func decimalFlag(name, usage, otherwise string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, DefaultText: otherwise, Value: new(decimal)}
}

func (d *decimal) Set(text string) error {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if *d = decimal(n); err != nil {
		return errors.New("must be a whole number")
	}
	return nil
}

func (d *decimal) String() string { return strconv.FormatInt(int64(*d), 10) }
