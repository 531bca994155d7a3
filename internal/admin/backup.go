package admin

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"

	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/textfile"
)

// MaxBackup bounds a backup file. A directory at its limits makes about half of it.
const MaxBackup = 512 << 20

// undoFile keeps what the latest restore replaced.
const undoFile = "before-restore.backup"

// Backup carries a backup file.
type Backup struct {
	File []byte `json:"file"`
}

// Restored says what the directory holds now, and where its former content is.
type Restored struct {
	Users    int    `json:"users"`
	Groups   int    `json:"groups"`
	Previous string `json:"previous"`
}

func (a *API) backupRoutes(mux *router) {
	d := a.Gateway.Directory
	route(mux, "GET /v1/backup", func(r *http.Request, _ None) (Backup, error) {
		a.audit(r, "backup", "", "done")
		return Backup{ha.EncodeBackup(d.Export())}, nil
	})
	routeUpTo(mux, "PUT /v1/backup", 2*MaxBackup, func(r *http.Request, in Backup) (done Restored, err error) {
		records, err := ha.DecodeBackup(in.File)
		if err != nil {
			return done, &gateway.Refusal{Field: "backup", Problem: err.Error()}
		}
		done.Previous = filepath.Join(a.DataDir, undoFile)
		if err = textfile.Replace(done.Previous, func(w io.Writer) error { _, err := w.Write(ha.EncodeBackup(d.Export())); return err }); err == nil {
			err = d.Replace(r.Context(), records)
		}
		if done.Users, done.Groups = d.Size(); err == nil {
			a.audit(r, "restore", "", fmt.Sprint(done.Users, " users"))
		}
		return done, err
	})
}
