package cli

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

const demoMessage = "Rover 10: ice found at site 4.\n"

func (a *app) demoCommand() *cobra.Command {
	var protocol bpsec.Protocol
	cmd := &cobra.Command{
		Use:     "demo [--protocol NAME]",
		Short:   "Run the whole job on fresh keys, step by step",
		Long:    "Run the whole job on fresh keys, step by step, in a temporary folder that is then removed.",
		Example: "  bpsec demo\n  bpsec demo --protocol bsp",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			dir, err := os.MkdirTemp("", "bpsec-demo-")
			if err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(dir) }()
			d := demo{w: a.stdout, dir: dir + string(filepath.Separator)}
			d.play(protocol)
			return d.err
		},
	}
	registerProtocol(cmd, &protocol)
	return cmd
}

// A demo runs the real commands. After a failure its steps do nothing.
type demo struct {
	w     io.Writer
	dir   string
	steps int
	err   error
}

// A cast is the keys that show a protocol at its most typical.
type cast struct {
	story string
	keys  []string
	hop   bool // there is a key for a BAB
}

const (
	demoMAC = "--kid mac --alg HS256 --eid ipn:10.0"
	demoHop = "--kid hop --alg HS1 --eid ipn:10.0"
)

var (
	sbspCast = cast{"The rover, ipn:10.0, and its ground station share three keys.",
		[]string{demoMAC, "--kid enc --alg A256GCM --eid ipn:10.0", demoHop}, true}
	casts = map[bpsec.Protocol]cast{
		bpsec.BPSec: {"The rover, ipn:10.0, and its ground station share two keys.",
			[]string{demoMAC, "--kid enc --alg A256GCM --eid ipn:10.0"}, false},
		bpsec.BPSec06: {"The rover, ipn:10.0, and its ground station share two keys.",
			[]string{demoMAC, "--kid enc --alg A128GCM --eid ipn:10.0"}, false},
		bpsec.SBSP01: sbspCast,
		bpsec.SBSP00: sbspCast,
		bpsec.BSP: {"The rover, ipn:10.0, and its ground station each have a key pair, and share a key for the hop.",
			[]string{"--kid rover --alg RS256 --eid ipn:10.0", "--kid ground --alg RSA-OAEP-256 --eid ipn:20.0", demoHop}, true},
	}
)

func (d *demo) play(protocol bpsec.Protocol) {
	c, flag := casts[bpsec.BPSec], ""
	if protocol != "" {
		c, flag = casts[protocol], " --protocol "+string(protocol)
	}
	with := flag + " --keys k.jwks "
	d.step(c.story)
	for _, key := range c.keys {
		d.run(statusDone, "keygen --keys k.jwks "+key)
	}

	d.step("The rover puts a message into a bundle, signs it and encrypts it.")
	d.write("message.txt", []byte(demoMessage))
	d.run(statusDone, "create"+flag+" --source ipn:10.1 --dest ipn:20.1 --age -o plain.bundle message.txt")
	d.run(statusDone, "sign"+with+"-o signed.bundle plain.bundle")
	d.run(statusDone, "encrypt"+with+"-o sealed.bundle signed.bundle")
	if c.hop {
		d.step("It authenticates the whole bundle for the next hop.")
		d.run(statusDone, "authenticate"+with+"--kid hop -o sealed.bundle sealed.bundle")
	}

	d.step("A relay has no keys. It can route the bundle, but not read it.")
	d.run(statusDone, "inspect"+flag+" sealed.bundle")

	d.step("The ground station checks and decrypts it.")
	d.run(statusDone, "verify"+with+"sealed.bundle")
	d.run(statusDone, "accept"+with+"--payload sealed.bundle")

	d.step("Someone changes one bit of the ciphertext. The bundle is refused.")
	d.tamper("sealed.bundle", "tampered.bundle")
	d.run(statusRefused, "accept"+with+"--payload tampered.bundle")

	d.step("Someone sends the message with no security at all. That is refused too.")
	d.run(statusRefused, "accept"+with+"--payload plain.bundle")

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

// tamper changes a bit of the payload, as someone would who knows to mend its CRC.
func (d *demo) tamper(from, to string) {
	if d.err == nil {
		d.err = flipPayloadBit(d.dir+from, d.dir+to)
	}
}

func flipPayloadBit(from, to string) error {
	wire, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	b, err := bundle.Parse(wire)
	if err != nil {
		return err
	}
	payload, err := b.Payload().Data().Bytes()
	if err != nil {
		return err
	}
	payload = bytes.Clone(payload)
	payload[0] ^= 1
	b.Payload().SetData(bundle.Bytes(payload))
	if wire, err = b.AppendBinary(nil); err != nil {
		return err
	}
	return os.WriteFile(to, wire, 0o600)
}
