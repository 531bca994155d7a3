package admin

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"runtime/debug"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/backupfile"
	"trunkgate/internal/textfile"
)

const (
	// undoFile keeps what the latest restore replaced.
	undoFile = "before-restore.backup"
	// olderUndos is how many earlier ones are kept, with .1 and so on after that name.
	olderUndos = 3
	// restoreGrowth is the garbage, in per cent of what is in use, that is left uncollected during a restore.
	// A fixed limit, as an import has, would stall a restore that fills an empty box.
	restoreGrowth = 25
	// restoreTime is enough for a directory at its limits.
	restoreTime  = 15 * time.Minute
	restoreRoute = "PUT /v1/backup"
)

// Backup carries a backup file.
type Backup struct {
	File []byte `json:"file"`
}

// Restore is the body that restores a backup.
type Restore struct {
	File []byte `json:"file"`
	// DryRun only says what would change.
	DryRun bool `json:"dry_run,omitempty"`
	// Revive lifts the stuns and kills that the backup lacks. Otherwise they are kept.
	Revive bool `json:"revive,omitempty"`
}

// Restored says what the directory holds now, or would after a dry run, and where its former content is,
// if that differed.
type Restored struct {
	Users    int                   `json:"users"`
	Groups   int                   `json:"groups"`
	Previous string                `json:"previous"`
	DryRun   bool                  `json:"dry_run"`
	Changes  gateway.RestoreReport `json:"changes"`
}

func (a *API) backupRoutes(mux *router) {
	serve[None, Backup](mux, "GET /v1/backup", ordinaryBody(maxBody), a.sendBackup)
	// The body is too large to be decoded in memory, as other routes' are.
	mux.routes = append(mux.routes, registered{restoreRoute, reflect.TypeFor[Restore](), reflect.TypeFor[Restored]()})
	mux.HandleFunc(restoreRoute, func(w http.ResponseWriter, r *http.Request) {
		allowRestoreTime(w)
		ctx, cancel := context.WithTimeout(r.Context(), restoreTime)
		defer cancel()
		done, err := a.restore(r.WithContext(ctx))
		if fault, faulty := errors.AsType[backupfile.Fault](err); faulty {
			err = &gateway.Refusal{Field: "backup", Problem: fault.Error()}
		}
		if err != nil {
			replyError(w, err)
			return
		}
		reply(w, http.StatusOK, done)
	})
}

// sendBackup writes a Backup piece by piece. It waits for a restore or an import, and so never holds half of one.
func (a *API) sendBackup(w http.ResponseWriter, r *http.Request) error {
	done, err := a.bulk.take(r.Context())
	if err != nil {
		return err
	}
	defer done()
	defer collectOften()()
	a.audit(r, "backup", "", "done")
	count, records := a.Gateway.Directory.Snapshot()
	w.Header().Set("Content-Type", "application/json")
	out := bufio.NewWriterSize(impatiently(w), 64<<10)
	_, _ = out.WriteString(`{"file":"`) // Flush reports it.
	encoder := base64.NewEncoder(base64.StdEncoding, out)
	err = errors.Join(backupfile.Write(encoder, count, records), encoder.Close())
	_, _ = out.WriteString("\"}\n")
	if err != nil || out.Flush() != nil {
		panic(http.ErrAbortHandler) // Half a backup must not pass for a whole one.
	}
	return nil
}

// collectOften keeps the process from doubling in size, until the returned function is called. It needs the bulk turn.
func collectOften() (release func()) {
	usual := debug.SetGCPercent(restoreGrowth)
	return func() { debug.SetGCPercent(usual) }
}

// keepUndo writes what a restore is about to replace. The earlier copies move up only once that is whole.
func keepUndo(path string, count int, present iter.Seq[gateway.Change]) error {
	name := func(age int) string {
		if age == 0 {
			return path
		}
		return fmt.Sprintf("%s.%d", path, age)
	}
	return textfile.Replace(path, func(w io.Writer) error {
		err := backupfile.Write(w, count, present)
		for age := olderUndos; age > 0 && err == nil; age-- {
			err = os.Rename(name(age-1), name(age))
			if errors.Is(err, fs.ErrNotExist) {
				err = nil
			}
		}
		return err
	})
}

func allowRestoreTime(w http.ResponseWriter) {
	control, deadline := http.NewResponseController(w), time.Now().Add(restoreTime)
	_ = errors.Join(control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)) // or the server's own apply
}

// restore keeps the file on disk while it is read. It takes turns with imports, so that their memory never adds up.
func (a *API) restore(r *http.Request) (Restored, error) {
	if r.URL.RawQuery != "" { // a dry run that was asked for in this way must not be taken for a real one
		return Restored{}, &gateway.Refusal{Field: "query", Problem: "give dry_run and revive in the body, beside file"}
	}
	if r.ContentLength > maxRestoreBody {
		return Restored{}, backupfile.ErrTooLarge
	}
	spool, err := os.CreateTemp(a.DataDir, textfile.Unfinished)
	if err != nil {
		return Restored{}, err
	}
	defer func() { _ = spool.Close() }()
	_ = os.Remove(spool.Name()) // so that not even a crash leaves it
	buffered := bufio.NewWriter(spool)
	in, err := readRestore(r.Body, func(file io.Reader) error {
		_, err := backupfile.Check(io.TeeReader(file, buffered))
		return errors.Join(err, buffered.Flush())
	})
	if err != nil {
		return Restored{}, err
	}
	done, err := a.bulk.take(r.Context())
	if err != nil {
		return Restored{}, err
	}
	defer done()
	defer collectOften()()
	return a.restoreFrom(r, spool, in)
}

func (a *API) restoreFrom(r *http.Request, file io.ReaderAt, in Restore) (done Restored, err error) {
	records := func(yield func(gateway.Change, error) bool) {
		backupfile.Records(io.NewSectionReader(file, 0, backupfile.MaxSize))(yield)
	}
	undo := filepath.Join(a.DataDir, undoFile)
	keepPrevious := func(count int, present iter.Seq[gateway.Change]) error {
		return keepUndo(undo, count, present)
	}
	options := gateway.RestoreOptions{DryRun: in.DryRun, Revive: in.Revive, Before: keepPrevious}
	changes, err := a.Gateway.Directory.RestoreFrom(r.Context(), records, options)
	if err != nil {
		return done, err
	}
	total := func(d gateway.Difference) int { return d.Added.Count + d.Changed.Count + d.Unchanged }
	done.Users, done.Groups = total(changes.Users), total(changes.Groups)
	done.DryRun, done.Changes = in.DryRun, changes
	for _, d := range []gateway.Difference{changes.Users, changes.Groups, changes.Aircraft} {
		if !in.DryRun && d.Added.Count+d.Changed.Count+d.Removed.Count > 0 {
			done.Previous = undo
		}
	}
	if !in.DryRun {
		a.audit(r, "restore", "", fmt.Sprint(done.Users, " users"))
	}
	return done, nil
}
