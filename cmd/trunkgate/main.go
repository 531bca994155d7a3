// Trunkgate is an interworking gateway between push-to-talk systems. This
// command runs it and operates it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/plaintext"
)

// Exit statuses.
const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)                    // a second signal ends the process at once
	log.SetOutput(&plaintext.Writer{To: os.Stderr}) // for libraries that log by themselves
	os.Exit(run(ctx, os.Args, os.Stdin, os.Stdout, os.Stderr))
}

func commands() []*cli.Command {
	return []*cli.Command{
		demoCommand(), serveCommand(), configCommand(), statusCommand(), doctorCommand(), loadCommand(),
		userCommand(), groupCommand(), aircraftCommand(), numberCommand(),
		registrationCommand(), callCommand(), floorCommand(), linkCommand(), messageCommand(),
		orderCommand(), positionCommand(),
		alarmCommand(), recordCommand(), auditCommand(), traceCommand(), decodeCommand(),
		accountCommand(), mibCommand(), haCommand(), backupCommand(), restoreCommand(), completionCommand(), versionCommand(),
	}
}

func newApp(stdin io.Reader, stdout, stderr io.Writer) *cli.App {
	app := &cli.App{
		Name:     "trunkgate",
		Usage:    "an interworking gateway between ePoC terminals, ePDT trunked radio and MC systems",
		Commands: commands(), Flags: []cli.Flag{configFlag()},
		Reader: stdin, Writer: stdout, ErrWriter: stderr,
		Action: needSubcommand, OnUsageError: onUsageError,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	prepare(app.Commands, "")
	return app
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	// Any output may quote a peer or a file. dataOutput is the only way around this.
	stdout, stderr = &plaintext.Writer{To: stdout}, &plaintext.Writer{To: stderr}
	app := newApp(stdin, stdout, stderr)
	if len(args) > 1 && args[1] == completeWord {
		offers := complete(app.Commands, args[2:])
		if len(offers) == 0 {
			return exitFailed
		}
		_, _ = fmt.Fprintln(stdout, strings.Join(offers, "\n"))
		return 0
	}
	if len(args) == 2 && args[1] == manWord {
		_, _ = io.WriteString(stdout, manPage(app))
		return 0
	}
	if len(args) == 2 && args[1] == "--version" {
		args = []string{args[0], "version"}
	}
	args, err := arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, args)
	}
	if err == nil {
		return 0
	}
	if path, ok := errors.AsType[*fs.PathError](err); ok && path.Path == installedConfig && errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; use sudo, or name another file with --config", err)
	}
	_, _ = fmt.Fprintln(stderr, "trunkgate:", err)
	_, wrongUsage := errors.AsType[usageError](err)
	if _, noSuchHelp := errors.AsType[cli.ExitCoder](err); wrongUsage || noSuchHelp {
		return exitUsage
	}
	return exitFailed
}
