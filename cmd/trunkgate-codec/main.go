// Command trunkgate-codec transcodes voice for trunkgate, which starts it.
package main

import (
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"trunkgate/cmd/trunkgate-codec/internal/worker"
	"trunkgate/internal/transcode"
)

func main() {
	vocoder := flag.String("vocoder", "", "the `FILE` of a vocoder plug-in")
	standIn := flag.Bool("lab-stand-in", false, "let a plug-in that is not NVOC pass for it")
	check := flag.Bool("check", false, "list the codecs that can be loaded, and exit")
	flag.Parse()
	runtime.LockOSThread() // a vendor's library may keep state in its thread
	w := worker.New(*vocoder, *standIn)
	if hello := w.Hello(); *check {
		fmt.Println("codecs:", hello.Codecs)
		for _, problem := range hello.Problems {
			fmt.Fprintln(os.Stderr, problem)
		}
		os.Exit(min(len(hello.Problems), 1))
	}
	// It ends with its pipe, so that calls keep their voice while the daemon hands them over.
	signal.Ignore(os.Interrupt, syscall.SIGTERM)
	if err := w.Serve(os.NewFile(transcode.JobsDescriptor, "jobs"), os.NewFile(transcode.ResultsDescriptor, "results")); err != nil {
		fmt.Fprintf(os.Stderr, "trunkgate-codec: %v\nThe daemon starts this program. By hand, only --check is of use.\n", err)
		os.Exit(1)
	}
}
