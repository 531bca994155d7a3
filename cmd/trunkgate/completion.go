package main

import (
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeWord is the hidden command that the scripts call, with the words so far and the one being typed.
const completeWord = "__complete"

// Each script falls back on file names when nothing is offered.
var completionScripts = map[string]string{
	"bash": `_trunkgate() { mapfile -t COMPREPLY < <("${COMP_WORDS[0]}" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _trunkgate trunkgate
`,
	"zsh": `#compdef trunkgate
_trunkgate() {
  local -a found
  found=(${(f)"$($words[1] __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -- $found; else _files; fi
}
if [[ $funcstack[1] == _trunkgate ]]; then _trunkgate; else compdef _trunkgate trunkgate; fi
`,
	"fish": `function __trunkgate
    set -l word (commandline -ct)
    trunkgate __complete (commandline -opc)[2..] "$word"; or __fish_complete_path "$word"
end
complete -c trunkgate -f -a '(__trunkgate)'
`,
}

func completionCommand() *cli.Command {
	return &cli.Command{Name: "completion", Usage: "print the script that completes commands in bash, zsh or fish", ArgsUsage: "SHELL", Action: func(c *cli.Context) error {
		script, known := completionScripts[c.Args().First()]
		if !known {
			return misuse(c, "name one of the shells bash, zsh and fish")
		}
		_, err := io.WriteString(c.App.Writer, script)
		return err
	}}
}

// complete lists what the last word may become: a command, a flag, or one of the values that a flag's help names.
func complete(commands []*cli.Command, words []string) (offers []string) {
	words = append([]string{"", ""}, words...)
	typed, before, flags := words[len(words)-1], words[len(words)-2], []cli.Flag{configFlag()}
	for _, word := range words[:len(words)-1] {
		if i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.Name == word }); i >= 0 {
			flags, commands = commands[i].Flags, commands[i].Subcommands
		}
	}
	valued := strings.HasPrefix(before, "-") && takesValue(flags, strings.TrimLeft(before, "-"))
	for _, flag := range flags {
		_, quoted, _ := strings.Cut(flag.(cli.DocGenerationFlag).GetUsage(), "`")
		if choices, _, _ := strings.Cut(quoted, "`"); valued && before == "--"+flag.Names()[0] && strings.Contains(choices, "|") {
			offers = slices.DeleteFunc(strings.Split(choices, "|"), func(choice string) bool { return choice != strings.ToLower(choice) })
		} else if !valued && strings.HasPrefix(typed, "-") {
			offers = append(offers, "--"+flag.Names()[0])
		}
	}
	for i := 0; !valued && i < len(commands); i++ {
		offers = append(offers, commands[i].Name)
	}
	return slices.DeleteFunc(offers, func(offer string) bool { return !strings.HasPrefix(offer, typed) })
}
