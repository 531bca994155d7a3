package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// IsStream reports whether a path leads to something that can be written to, but not replaced: a pipe, a device,
// or a file that some process holds open, as /dev/stdout does.
func IsStream(path string) bool {
	_, replaceable, err := destination(path)
	return err == nil && !replaceable
}

// destination follows symbolic links to the name that a write would reach, which need not exist yet.
func destination(path string) (target string, replaceable bool, err error) {
	const mostLinks = 40
	// The kernel goes first, since it refuses a loop, and a stranger's link in a directory such as /tmp.
	info, err := os.Stat(path)
	switch {
	case err == nil && !info.Mode().IsRegular():
		return path, false, nil
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return "", false, err
	}
	for range mostLinks {
		// Cleaning the path first would misread ".." after a link to a directory.
		dir, name := filepath.Split(path)
		if dir, err = filepath.EvalSymlinks(dir + "."); err != nil {
			return "", false, err
		}
		path = filepath.Join(dir, name)
		next := linkAt(path)
		switch {
		case next == "":
			return path, true, nil
		case strings.HasPrefix(dir, "/proc/"):
			return path, false, nil
		case filepath.IsAbs(next):
			path = next
		default:
			path = dir + "/" + next
		}
	}
	return "", false, &fs.PathError{Op: "open", Path: path, Err: syscall.ELOOP}
}

// linkAt returns where a symbolic link leads, or "" if there is none at that path.
func linkAt(path string) string {
	target, _ := os.Readlink(path) // Whoever opens the path finds any other fault.
	return target
}
