// Command bpsec signs, encrypts, checks and decrypts bundles of delay-tolerant
// networks. Run "bpsec demo" for a tour, and "bpsec help" for the commands.
package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/bundleseal/bpsec/internal/atomicfile"
	"github.com/bundleseal/bpsec/internal/cli"
)

func main() {
	cleanUpOnSignal()
	os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// cleanUpOnSignal removes unfinished output before a signal ends the program.
func cleanUpOnSignal() {
	// A closed pipe then shows as a failed write, which cleans up after itself.
	signal.Ignore(syscall.SIGPIPE)

	signals := make(chan os.Signal, 1)
	for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(s) { // as under nohup
			signal.Notify(signals, s)
		}
	}
	go func() {
		number, _ := (<-signals).(syscall.Signal)
		cli.EraseProgress()
		atomicfile.Abandon(func() { os.Exit(128 + int(number)) })
	}()
}
