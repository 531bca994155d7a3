package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// Unfinished begins the name of a file that is being written, and that a crash may leave.
const Unfinished = ".trunkgate-"

// Replace writes a file that only its owner can read, and leaves an earlier file in place until the new one is whole.
// It writes through symbolic links, and refuses a stream.
func Replace(path string, write func(io.Writer) error) error {
	path, replaceable, err := destination(path)
	if err != nil {
		return err
	}
	if !replaceable {
		return fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), Unfinished)
	if err != nil {
		return err
	}
	if err = errors.Join(write(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	return SyncDirectory(filepath.Dir(path))
}

// SyncDirectory makes the names in it durable.
func SyncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
