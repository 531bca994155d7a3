package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"
)

// pipeTime is how long a pipe or a device may take to deliver all of its content.
const pipeTime = 1500 * time.Millisecond

// ReadRaw returns a file's content. It neither waits long for a pipe or a device, nor reads past the limit.
func ReadRaw(path string, limit int64) ([]byte, error) {
	// Without O_NONBLOCK, opening a pipe waits for a writer that may never come.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(pipeTime)
	_ = file.SetReadDeadline(deadline) // A regular file has no deadlines, and needs none.
	data, err := readUpTo(file, limit)
	// A pipe reads as empty until its writer has opened it.
	for err == nil && len(data) == 0 && info.Mode()&os.ModeNamedPipe != 0 {
		if time.Now().After(deadline) {
			err = os.ErrDeadlineExceeded
			break
		}
		time.Sleep(10 * time.Millisecond)
		data, err = readUpTo(file, limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("is a pipe or a device that did not deliver its content within %v; name a regular file", pipeTime)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

func readUpTo(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err == nil && int64(len(data)) > limit {
		err = fmt.Errorf("is larger than the limit of %d octets", limit)
	}
	return data, err
}
