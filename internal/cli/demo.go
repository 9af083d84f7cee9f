package cli

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

const demoMessage = "Rover 10: ice found at site 4.\n"

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Run the whole job on fresh keys, step by step",
		Long:    "Run the whole job on fresh keys, step by step, in a temporary folder that is then removed.",
		Example: "  bpsec demo",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			dir, err := os.MkdirTemp("", "bpsec-demo-")
			if err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(dir) }()
			d := demo{w: a.stdout, dir: dir + string(filepath.Separator)}
			d.play()
			return d.err
		},
	}
}

// A demo runs the real commands. After a failure its steps do nothing.
type demo struct {
	w     io.Writer
	dir   string
	steps int
	err   error
}

func (d *demo) play() {
	d.step("The rover, ipn:10.0, and its ground station share two keys.")
	d.run(statusDone, "keygen --keys k.jwks --kid mac --alg HS256 --eid ipn:10.0")
	d.run(statusDone, "keygen --keys k.jwks --kid enc --alg A256GCM --eid ipn:10.0")

	d.step("The rover puts a message into a bundle, signs it and encrypts it.")
	d.write("message.txt", []byte(demoMessage))
	d.run(statusDone, "create --source ipn:10.1 --dest ipn:20.1 --hop-limit 16 -o plain.bundle message.txt")
	d.run(statusDone, "sign --keys k.jwks -o signed.bundle plain.bundle")
	d.run(statusDone, "encrypt --keys k.jwks -o sealed.bundle signed.bundle")

	d.step("A relay has no keys. It can route the bundle, but not read it.")
	d.run(statusDone, "inspect sealed.bundle")

	d.step("The ground station checks and decrypts it.")
	d.run(statusDone, "verify --keys k.jwks sealed.bundle")
	d.run(statusDone, "accept --keys k.jwks --payload sealed.bundle")

	d.step("Someone changes one bit of the ciphertext. The bundle is refused.")
	d.tamper("sealed.bundle", "tampered.bundle")
	d.run(statusRefused, "accept --keys k.jwks --payload tampered.bundle")

	d.step("Someone sends the message with no security at all. That is refused too.")
	d.run(statusRefused, "accept --keys k.jwks --payload plain.bundle")

	if d.err == nil {
		_, d.err = fmt.Fprintln(d.w, "These commands work on your own files too; 'bpsec help' lists the rest.")
	}
}

func (d *demo) step(title string) {
	if d.steps++; d.err == nil {
		_, d.err = fmt.Fprintf(d.w, "%d. %s\n\n", d.steps, title)
	}
}

func (d *demo) run(want int, command string) {
	if d.err != nil {
		return
	}
	args := strings.Fields(command)
	for i, arg := range args {
		if ext := filepath.Ext(arg); ext == ".jwks" || ext == ".bundle" || ext == ".txt" {
			args[i] = d.dir + arg
		}
	}
	var screen bytes.Buffer
	fmt.Fprintln(&screen, "$ bpsec", command)
	status := Run(args, strings.NewReader(""), &screen, &screen)
	if status != statusDone {
		fmt.Fprintf(&screen, "(exit status %d)\n", status)
	}
	for line := range strings.Lines(strings.ReplaceAll(screen.String(), d.dir, "")) {
		fmt.Fprintln(d.w, strings.TrimRight("   "+line, " \n"))
	}
	fmt.Fprintln(d.w)
	if status != want {
		d.err = fmt.Errorf("the demo's step %d ended with status %d, not %d", d.steps, status, want)
	}
}

func (d *demo) write(name string, data []byte) {
	if d.err == nil {
		d.err = os.WriteFile(d.dir+name, data, 0o600)
	}
}

// tamper changes a bit of the payload, which is the last block.
func (d *demo) tamper(from, to string) {
	if d.err != nil {
		return
	}
	var wire []byte
	if wire, d.err = os.ReadFile(d.dir + from); d.err == nil {
		wire[len(wire)-len(demoMessage)/2] ^= 1
		d.write(to, wire)
	}
}
