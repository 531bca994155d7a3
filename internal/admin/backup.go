package admin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"time"

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/backupfile"
	"trunkgate/internal/textfile"
)

const (
	// undoFile keeps what the latest restore replaced.
	undoFile = "before-restore.backup"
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

// Restored says what the directory holds now, or would after a dry run, and where its former content is.
type Restored struct {
	Users    int                   `json:"users"`
	Groups   int                   `json:"groups"`
	Previous string                `json:"previous"`
	DryRun   bool                  `json:"dry_run"`
	Changes  gateway.RestoreReport `json:"changes"`
}

func (a *API) backupRoutes(mux *router) {
	route(mux, "GET /v1/backup", func(r *http.Request, _ None) (Backup, error) {
		a.audit(r, "backup", "", "done")
		return Backup{ha.EncodeBackup(a.Gateway.Directory.Export())}, nil
	})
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
	return a.restoreFrom(r, spool, in)
}

func (a *API) restoreFrom(r *http.Request, file io.ReaderAt, in Restore) (done Restored, err error) {
	records := func(yield func(gateway.Change, error) bool) {
		backupfile.Records(io.NewSectionReader(file, 0, backupfile.MaxSize))(yield)
	}
	if !in.DryRun {
		done.Previous = filepath.Join(a.DataDir, undoFile)
	}
	keepPrevious := func(count int, present iter.Seq[gateway.Change]) error {
		return textfile.Replace(done.Previous, func(w io.Writer) error { return backupfile.Write(w, count, present) })
	}
	options := gateway.RestoreOptions{DryRun: in.DryRun, Revive: in.Revive, Before: keepPrevious}
	changes, err := a.Gateway.Directory.RestoreFrom(r.Context(), records, options)
	if err != nil {
		return done, err
	}
	total := func(d gateway.Difference) int { return d.Added.Count + d.Changed.Count + d.Unchanged }
	done.Users, done.Groups = total(changes.Users), total(changes.Groups)
	done.DryRun, done.Changes = in.DryRun, changes
	if !in.DryRun {
		a.audit(r, "restore", "", fmt.Sprint(done.Users, " users"))
	}
	return done, nil
}
