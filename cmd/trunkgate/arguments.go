package main

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
)

// arrange makes a command line fit for the flag parser. It moves a command's arguments behind its flags, so that
// `user show 32820200 --json` works. The parser would keep only the last of a flag that is given twice, so lists
// are joined here, and other values that disagree are refused.
func arrange(commands []*cli.Command, args []string) ([]string, error) {
	line := commandLine{front: args[:1:1], command: "trunkgate", seen: map[string]string{}}
	var back []string
	for rest := args[1:]; len(rest) > 0; {
		arg := rest[0]
		rest = rest[1:]
		sub := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(arg) })
		switch {
		case arg == "--":
			return slices.Concat(line.front, []string{"--"}, back, rest), nil
		case strings.HasPrefix(arg, "-") && arg != "-":
			var err error
			if rest, err = line.addFlag(arg, rest); err != nil {
				return nil, err
			}
		case sub >= 0 && back == nil:
			line.front = append(line.front, arg)
			line.command += " " + arg
			line.flags, commands = commands[sub].Flags, commands[sub].Subcommands
		default:
			back = append(back, arg)
		}
	}
	return append(line.front, back...), nil
}

// A commandLine holds the words of a command and its flags, as far as they have been read.
type commandLine struct {
	front   []string
	command string
	flags   []cli.Flag        // those that the command knows
	seen    map[string]string // the value of each flag so far, by its first name
}

// addFlag takes one flag, and its value if that is the next word. It returns the words that are left.
func (l *commandLine) addFlag(arg string, rest []string) ([]string, error) {
	name, value, attached := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	flag := flagNamed(l.flags, name)
	if flag == nil {
		l.front = append(l.front, arg) // The parser knows --help, and reports the others.
		return rest, nil
	}
	switch {
	case attached:
	case !takesValue(l.flags, name):
		value = "true"
	case len(rest) == 0:
		return nil, usageError{"flag needs an argument: --" + name, l.command}
	case l.isFlag(rest[0]):
		problem := fmt.Sprintf("--%s has no value before %s; if that is its value, write --%[1]s=%[2]s", name, rest[0])
		return nil, usageError{problem, l.command}
	default:
		value, rest = rest[0], rest[1:]
	}
	name = flag.Names()[0]
	// A file's name may be in any encoding. Other text would reach the daemon changed, even a password.
	if !utf8.ValidString(value) && placeholderOf(flag) != "FILE" {
		return nil, usageError{"--" + name + " is not UTF-8; check the terminal's locale", l.command}
	}
	if earlier, repeated := l.seen[name]; repeated && earlier != value {
		if !takesList(flag) {
			return nil, usageError{"--" + name + " is given twice with different values; give it once", l.command}
		}
		value = earlier + "," + value
	}
	l.seen[name] = value
	l.front = append(l.front, "--"+name+"="+value)
	return rest, nil
}

// isFlag finds the flag that an empty shell variable has moved into the place of a value.
func (l *commandLine) isFlag(word string) bool {
	name, dashed := strings.CutPrefix(word, "--")
	return dashed && flagNamed(l.flags, name) != nil
}

func flagNamed(flags []cli.Flag, name string) cli.Flag {
	for _, flag := range append(slices.Clip(flags), configFlag()) {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func takesValue(flags []cli.Flag, name string) bool {
	flag := flagNamed(flags, name)
	_, isSwitch := flag.(*cli.BoolFlag)
	return flag != nil && !isSwitch
}

// takesList reports whether a flag's help shows its value as a list, such as `N,N` or `NAMES`.
func takesList(flag cli.Flag) bool {
	placeholder := placeholderOf(flag)
	return strings.Contains(placeholder, ",") || placeholder == "NAMES"
}

// placeholderOf returns the word that stands for a flag's value in its help.
func placeholderOf(flag cli.Flag) string {
	_, quoted, _ := strings.Cut(flag.(cli.DocGenerationFlag).GetUsage(), "`")
	placeholder, _, _ := strings.Cut(quoted, "`")
	return placeholder
}
