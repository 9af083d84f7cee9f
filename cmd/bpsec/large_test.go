//go:build linux

package main

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

// streamedSize is a little more than the command holds in memory.
const streamedSize = 4<<20 + 300<<10

// A largeCase is one suite of one protocol, with a key for it.
type largeCase struct{ protocol, verb, suite, alg string }

func (c largeCase) String() string {
	return strings.Join([]string{c.protocol, c.verb, c.suite, c.alg}, ",")
}

func largeCases() []largeCase {
	cases := []largeCase{
		{"bpsec", "sign", "hmac-sha2", "HS256"},
		{"bpsec", "encrypt", "aes-gcm", "A256GCM"},
		{"bpsec", "sign", "cose", "HS256"},
		{"bpsec", "sign", "cose", "ESP256"},
		{"bpsec", "encrypt", "cose", "A256GCM"},
		{"bpsec", "encrypt", "cose", "RSA-OAEP-256"},
		{"bpsec-06", "sign", "hmac-sha256", "HS256"},
		{"bpsec-06", "encrypt", "aes128-gcm", "A128GCM"},
		{"bsp", "authenticate", "bab-hmac", "HS1"},
		{"bsp", "sign", "pib-rsa-sha256", "RS256"},
		{"bsp", "encrypt", "pcb-rsa-aes128-payload-pib-pcb", "RSA-OAEP-256"},
	}
	for _, p := range []string{"sbsp-01", "sbsp-00"} {
		cases = append(cases, []largeCase{
			{p, "authenticate", "hmac-sha1", "HS1"},
			{p, "authenticate", "hmac-sha256", "HS256"},
			{p, "authenticate", "hmac-sha384", "HS384"},
			{p, "sign", "hmac-sha256", "HS256"},
			{p, "sign", "hmac-sha384", "HS384"},
			{p, "sign", "rsa-sha256", "RS256"},
			{p, "encrypt", "aes128-gcm", "A128GCM"},
			{p, "encrypt", "aes256-gcm", "A256GCM"},
			{p, "encrypt", "rsa-aes128", "RSA-OAEP-256"},
		}...)
	}
	return cases
}

// A step is a command, the file that it reads, and the file that it makes.
// The output "payload" is compared with the original, and "" is dropped.
type step struct{ args, in, out string }

func (c largeCase) steps() (add, accept step) {
	flags := fmt.Sprintf(" --protocol %s --keys %s.jwks", c.protocol, c.alg)
	// Encryption to a public key proves no sender, and a BAB only the last hop.
	require := ""
	if strings.HasPrefix(c.alg, "RSA-") || c.verb == "authenticate" {
		require = " --require none"
	}
	return step{c.verb + flags + " --suite " + c.suite, c.protocol, "secured"},
		step{"accept --payload" + flags + require, "secured", "payload"}
}

// otherSteps takes a payload of that size through the remaining commands.
func otherSteps(size int64) []step {
	return []step{
		{"create --source ipn:10.1 --dest ipn:20.1", "payload", "created"},
		{"process --keys HS256.jwks --policy policy.yaml --at origin,egress", "created", "secured"},
		{"inspect", "secured", ""},
		{"verify --keys HS256.jwks", "secured", ""},
		{fmt.Sprint("fragment --max-size ", max(size/16, streamedSize-1000)), "secured", "created"},
		{"reassemble", "created", "secured"},
		{"accept --payload --keys HS256.jwks", "created", "payload"},
	}
}

// fragmentSteps cuts the bundle "secured" to that size, and reads the pieces.
func fragmentSteps(maxSize string) []step {
	return []step{
		{"fragment --max-size " + maxSize, "secured", "created"},
		{"reassemble", "created", "secured"},
		{"verify --keys HS256.jwks", "created", ""},
		{"accept --payload --keys HS256.jwks", "created", "payload"},
	}
}

func TestLargePayloads(t *testing.T) {
	t.Parallel()
	s := newSite(t, "bpsec", streamedSize)
	for _, c := range largeCases() {
		t.Run(c.String(), func(t *testing.T) {
			s.prepare(t, c)
			add, accept := c.steps()
			s.take(t, add, "pipe")
			s.take(t, accept, "pipe")
			s.changeDuring(t, accept)
			s.changeDuring(t, add)
		})
	}
	for _, st := range append(otherSteps(streamedSize), fragmentSteps("1400")...) {
		s.take(t, st, "file")
		s.take(t, st, "pipe")
	}
	cmd := (&site{program: "sh", dir: s.dir}).command(t, "-c")
	cmd.Args = append(cmd.Args, "ulimit -f 10; cat created | bpsec reassemble")
	exits(t, cmd, cmd.Run(), 4, "TMPDIR")
}

// changeDuring takes a step on a file twice. The second time, the end of the
// payload changes once output has begun: what comes out must stop short of it.
func (s *site) changeDuring(t *testing.T, st step) {
	t.Helper()
	s.take(t, st, "file")
	file := s.open(t, st.in)
	defer func() { _ = file.Close() }()
	const at = streamedSize - 100<<10
	old := make([]byte, 1)
	_, err := file.ReadAt(old, at)
	noError(t, err)

	cmd := s.command(t, st.args+" "+st.in)
	out, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	// The full pipe holds the command back, far from the end.
	_, err = io.CopyN(io.Discard, out, 1)
	noError(t, err)
	_, err = file.WriteAt([]byte{^old[0]}, at)
	noError(t, err)
	n, err := io.Copy(io.Discard, out)
	noError(t, err)
	exits(t, cmd, cmd.Wait(), 4, "changed while it was being read")
	if n > at-10<<10 {
		t.Errorf("%s wrote %d bytes, and the change was at %d", st.args, n, at)
	}
	_, err = file.WriteAt(old, at)
	noError(t, err)
}
