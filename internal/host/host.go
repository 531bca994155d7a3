// Package host reads the state of the machine that the gateway runs on.
package host

import (
	"os"
	"os/user"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Disk returns how many octets of a directory's file system are free to use, and its size.
func Disk(dir string) (free, size uint64, err error) {
	var fs unix.Statfs_t
	err = unix.Statfs(dir, &fs)
	return uint64(fs.Bavail) * uint64(fs.Bsize), uint64(fs.Blocks) * uint64(fs.Bsize), err //nolint:unconvert // the types differ between systems
}

// Setting returns the numbers in a kernel setting such as net.core.rmem_max, or nil if it cannot be read.
func Setting(name string) (numbers []int) {
	text, _ := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/"))
	for field := range strings.FieldsSeq(string(text)) {
		n, _ := strconv.Atoi(field)
		numbers = append(numbers, n)
	}
	return numbers
}

func userName(uid string) string {
	if u, err := user.LookupId(uid); err == nil {
		return u.Username
	}
	return "uid " + uid
}
