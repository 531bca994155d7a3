package main

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"trunkgate/internal/sheet"
	"trunkgate/internal/textfile"
)

const (
	// sealName is the extended attribute in which an export keeps its own SHA-256, and then its kind. By it the
	// next export tells a file that nobody has touched from one that somebody has edited.
	sealName = "user.trunkgate.export"
	// mostCopies bounds the copies that are kept of one export's earlier files.
	mostCopies = 9
)

func formatFlag() cli.Flag {
	return &cli.StringFlag{Name: "format", Usage: "`csv|tsv|xlsx|json`", DefaultText: "by the file's name, else csv"}
}

// export has a table with that header written to the command's file, or to standard output.
func export(c *cli.Context, header []string, write func(w io.Writer, format string) error) error {
	path := cmp.Or(c.Args().First(), "-")
	format := cmp.Or(strings.TrimPrefix(filepath.Ext(path), "."), "csv")
	if c.Bool("json") {
		format = "json"
	}
	format = strings.ToLower(cmp.Or(c.String("format"), format))
	if err := sheet.CheckFormat(format); err != nil {
		return misuse(c, err.Error())
	}
	buffered := func(w io.Writer) error {
		out := bufio.NewWriterSize(w, 64<<10)
		if err := write(out, format); err != nil {
			return err
		}
		return out.Flush()
	}
	if path != "-" && textfile.IsStream(path) {
		return writeOutput(c, path, format, buffered)
	}
	if path != "-" {
		return exportToFile(c, path, header, buffered)
	}
	out, err := dataOutput(c, format)
	if err != nil {
		return err
	}
	return buffered(out)
}

// exportToFile replaces only an earlier export. One without a seal may be from an older release or a file system
// that keeps none, but somebody may also have edited it, so a copy of it is kept.
func exportToFile(c *cli.Context, path string, header []string, write func(io.Writer) error) error {
	occupant, err := openOccupant(c, path)
	if err != nil {
		return err
	}
	var unsealed []byte // the digest of an occupant without a seal
	if occupant != nil {
		defer func() { _ = occupant.Close() }()
		if unsealed, err = checkEarlierExport(occupant, header); err != nil {
			return err
		}
	}
	digest := sha256.New()
	err = textfile.Replace(path, func(w io.Writer) error {
		err := write(io.MultiWriter(w, digest))
		if err != nil || unsealed == nil || bytes.Equal(unsealed, digest.Sum(nil)) {
			return err
		}
		return keepCopy(c, occupant)
	})
	if err == nil {
		// Without the seal, the next export keeps a copy.
		_ = unix.Setxattr(path, sealName, append(digest.Sum(nil), kindOf(header)...), 0)
	}
	return err
}

// kindOf tells one command's export from another's. A later release may add columns, but only at the end.
func kindOf(header []string) string { return strings.Join(header[:min(len(header), 2)], ",") }

// checkEarlierExport refuses a file that people have made or changed, or that holds records of another kind.
// It returns the digest of one that looks like an export but has no seal to prove it.
func checkEarlierExport(file *os.File, header []string) (unsealed []byte, err error) {
	digest := sha256.New()
	size, err := io.Copy(digest, file)
	if err != nil {
		return nil, err
	}
	seal := make([]byte, 256)
	length, errNoSeal := unix.Getxattr(file.Name(), sealName, seal)
	kind, untouched := bytes.CutPrefix(seal[:max(length, 0)], digest.Sum(nil))
	switch {
	case untouched && string(kind) == kindOf(header):
		return nil, nil
	case untouched:
		return nil, occupied(file.Name(), "is an export of another kind")
	case errNoSeal == nil:
		return nil, occupied(file.Name(), "has been changed since it was exported")
	case !sheet.LooksWritten(file, size, header):
		return nil, occupied(file.Name(), "is not an earlier export of this kind")
	}
	return digest.Sum(nil), nil
}

func keepCopy(c *cli.Context, file *os.File) error {
	name := file.Name() + ".bak"
	for n := 2; n <= mostCopies; n++ {
		if _, err := os.Lstat(name); err != nil {
			break
		}
		name = file.Name() + ".bak" + strconv.Itoa(n)
	}
	if info, err := os.Lstat(name); err == nil && !info.Mode().IsRegular() {
		return occupied(file.Name(), "cannot be kept as "+name+", which is not a regular file")
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	err := textfile.Replace(name, func(w io.Writer) error {
		_, err := io.Copy(w, file)
		return err
	})
	if err == nil {
		_, _ = fmt.Fprintf(c.App.ErrWriter, "the earlier %s may have been edited, and is kept as %s\n", file.Name(), name)
	}
	return err
}
