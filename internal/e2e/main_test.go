package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"go.uber.org/goleak"
)

// builtBinary names the binary to a test that has been run again in its own namespaces.
const builtBinary = "TRUNKGATE_TEST_BINARY"

// endless lets a talker keep the floor for as long as a test lasts.
const endless = "stop_talking: 1h"

var scratch string

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // the tests mostly wait
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "8")
	_ = os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin:"+must(filepath.Abs("../../bin/tools")))
	scratch = must(os.MkdirTemp("", "trunkgate-e2e-"))
	binary() // before any test's deadline runs, since it takes minutes with an empty cache
	goleak.VerifyTestMain(m, goleak.Cleanup(func(status int) {
		_ = os.RemoveAll(scratch)
		os.Exit(status)
	}))
}

// binary builds the command as it is shipped, with the codec worker beside it.
var binary = sync.OnceValue(func() string {
	if path := os.Getenv(builtBinary); path != "" {
		return path
	}
	path := filepath.Join(scratch, "trunkgate")
	build := exec.Command("go", "build", "-trimpath", "-o", scratch, "trunkgate/cmd/trunkgate", "trunkgate/cmd/trunkgate-codec")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	return path
})

func needTool(t testing.TB, name string) {
	if _, err := exec.LookPath(name); err != nil {
		skip(t, name+" is not installed; `make test` installs it")
	}
}

// skip fails under `make test`. Otherwise it says why on the go command's own
// standard error, since `go test ./...` hides what a passing package prints.
func skip(t testing.TB, why string) {
	if os.Getenv("TRUNKGATE_REQUIRE_TOOLS") != "" {
		t.Fatal(why)
	}
	for _, path := range []string{fmt.Sprintf("/proc/%d/fd/2", os.Getppid()), "/dev/tty"} {
		if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
			continue
		}
		if out, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
			_, _ = fmt.Fprintf(out, "skipped %s: %s\n", t.Name(), why)
			_ = out.Close()
			break
		}
	}
	t.Skip(why)
}
