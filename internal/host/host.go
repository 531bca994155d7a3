// Package host reads the state of the machine that the gateway runs on.
package host

import (
	"fmt"
	"os"
	"os/user"
	"runtime"
	"strconv"
	"strings"
	"time"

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

// Overflow follows the datagrams that the kernel has dropped for want of room in one socket.
type Overflow struct{ seen uint32 }

// Since returns how many there have been since the last call.
func (o *Overflow) Since(fd int) int {
	before := o.seen
	o.seen = max(dropped(fd), before)
	return int(o.seen - before)
}

// CPU returns the processor time that this process has used.
func CPU() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// Resident returns the octets of memory that this process holds, or 0 if that cannot be read.
func Resident() uint64 {
	text, _ := os.ReadFile("/proc/self/statm")
	var all, pages uint64
	_, _ = fmt.Sscan(string(text), &all, &pages)
	return pages * uint64(os.Getpagesize())
}

// Processors is how many the process may use, as it was at the start.
var Processors = runtime.GOMAXPROCS(0)
