package main

import (
	"io"
	"os"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"trunkgate/internal/plaintext"
)

// terminalOf returns the terminal behind a reader or a writer, or nil.
func terminalOf(stream any) *os.File {
	file, isFile := stream.(*os.File)
	if !isFile || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	return file
}

// dataOutput returns standard output for a file's content. A pipe or a file gets every octet as it is.
// A terminal gets only text, with its control characters escaped like those of any other output.
func dataOutput(c *cli.Context, format string) (io.Writer, error) {
	screen, guarded := c.App.Writer.(*plaintext.Writer)
	switch {
	case !guarded:
		return c.App.Writer, nil
	case terminalOf(screen.To) == nil:
		return screen.To, nil
	}
	return screen, checkFitForTerminal(c, format)
}

func checkFitForTerminal(c *cli.Context, format string) error {
	const advice = "; name a file, or redirect the output"
	switch format {
	case "xlsx", "pcapng":
		return misuse(c, format+" is not text, and would garble the terminal"+advice)
	case "backup":
		return misuse(c, "a backup holds password digests, and is not shown on a terminal"+advice)
	}
	return nil
}
