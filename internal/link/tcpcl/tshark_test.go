package tcpcl_test

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/testenv"
)

const active, passive = 0, 1

type packet struct {
	from int
	data []byte
}

// A recorder relays one connection and keeps what passes.
type recorder struct {
	address string
	running sync.WaitGroup
	mu      sync.Mutex
	packets []packet
}

func record(t *testing.T, target string) *recorder {
	l := must(net.Listen("tcp", loopback))
	r := &recorder{address: l.Addr().String()}
	r.running.Go(func() {
		ends := [2]peer{newPeer(t, must(l.Accept())), newPeer(t, must(net.Dial("tcp", target)))}
		_ = l.Close()
		for from := range ends {
			r.running.Go(func() { r.relay(from, ends[from], ends[1-from]) })
		}
	})
	return r
}

func (r *recorder) relay(from int, in, out peer) {
	for {
		p := make([]byte, 16<<10)
		n, err := in.Read(p)
		if err != nil {
			_ = out.CloseWrite()
			return
		}
		r.mu.Lock()
		r.packets = append(r.packets, packet{from, p[:n]})
		r.mu.Unlock()
		_, _ = out.Write(p[:n])
	}
}

func (r *recorder) stream(from int) (all []byte) {
	r.running.Wait()
	for _, p := range r.packets {
		if p.from == from {
			all = append(all, p.data...)
		}
	}
	return all
}

// pcap returns a capture of a connection to port 4556, from its SYN on.
func (r *recorder) pcap() []byte {
	const linkTypeRawIP, syn, ack = 101, 0x02, 0x10
	out := []byte{0xa1, 0xb2, 0xc3, 0xd4}
	words := func(values ...int) {
		for _, v := range values {
			out = binary.BigEndian.AppendUint32(out, uint32(v))
		}
	}
	words(2<<16|4, 0, 0, 65535, linkTypeRawIP)
	port, sequence := [2]int{30000, 4556}, [2]int{}
	add := func(from, flags int, data []byte) {
		n := 40 + len(data)
		words(len(out), 0, n, n)
		words(0x4500<<16|n, 0, 64<<24|6<<16, 0x7f000001, 0x7f000001)
		words(port[from]<<16|port[1-from], sequence[from], sequence[1-from], 5<<28|flags<<16|0xffff, 0)
		out = append(out, data...)
		sequence[from] += max(len(data), flags&syn/syn)
	}
	add(active, syn, nil)
	add(passive, syn|ack, nil)
	r.running.Wait()
	for _, p := range r.packets {
		add(p.from, ack, p.data)
		add(1-p.from, ack, nil)
	}
	return out
}

// tshark returns the values of the fields in the packets that fit the filter.
// It takes two passes, as one cannot match a segment with its answer.
func tshark(t *testing.T, capture, filter string, fields ...string) []string {
	t.Helper()
	args := []string{"-2", "-n", "-r", capture, "-Y", filter, "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	out, err := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return strings.ContainsRune(",\t\r\n", r) })
}

// bundle6 goes from ipn:1.1 to ipn:2.1, with a payload of 8 or 70000 bytes.
func bundle6(large bool) string {
	length, n := "08", 8
	if large {
		length, n = "84a270", 70000
	}
	return string(unhex("06 10 0c 0201 0101 0000 0000 01 01 3c 00", "01 08", length)) + strings.Repeat("a", n)
}

// bundle7 is the same in version 7.
func bundle7(large bool) string {
	head, n := "48", 8
	if large {
		head, n = "5a00011170", 70000
	}
	primary := unhex("89 07 00 02 8202820201 8202820101 820100 820101 183c 44 00000000")
	binary.BigEndian.PutUint32(primary[len(primary)-4:], crc32.Checksum(primary, crc32.MakeTable(crc32.Castagnoli)))
	return "\x9f" + string(primary) + string(unhex("85 01 01 00 00", head)) + strings.Repeat("a", n) + "\xff"
}

// remarks are what Wireshark 4.0.17 says of sound traffic. None is an error.
var remarks = []string{
	"Unknown type code",       // of a payload that it has no dissector for
	"Message type is unknown", // of a LENGTH, which it names all the same
	// It does not pair a refusal with its segment.
	"XFER_SEGMENT has no related XFER_ACK",
	"XFER_REFUSE has no related XFER_SEGMENT(s)",
}

func TestWiresharkReadsOurSessions(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "tshark")
	for name, c := range map[string]struct {
		layer  link.Layer
		field  string
		types  []string
		bundle func(large bool) string
	}{
		"v3": {v3, "tcpcl.pkt_type", []string{"1", "2", "4", "5", "6"}, bundle6},
		"v4": {v4, "tcpcl.v4.mhdr.type", []string{"0x01", "0x02", "0x03", "0x04", "0x05", "0x07"}, bundle7},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			far, near := serve(t, c.layer, link.Config{}), newInbox()
			r := record(t, far.address)
			s := must(dial(t, c.layer, r.address, link.Config{Idle: 3 * time.Second}, near.receive))
			other, small, large := next(t, far.sessions), c.bundle(false), c.bundle(true)
			pass := func(s link.Session, to inbox, data string, answer error) {
				outcome := send(s, data)
				to.want(t, data, false).done(answer)
				wantOutcome(t, outcome, answer)
			}
			pass(s, far.inbox, small, nil)
			pass(s, far.inbox, large, nil)
			pass(other, near, small, nil)
			pass(s, far.inbox, small, link.ErrRefused)
			r.awaitMore(t) // a keep-alive
			if err := errors.Join(s.Close(t.Context()), other.Close(t.Context())); err != nil {
				t.Fatal(err)
			}
			capture := filepath.Join(t.TempDir(), "session.pcap")
			if err := os.WriteFile(capture, r.pcap(), 0o600); err != nil {
				t.Fatal(err)
			}
			// Wireshark 4.0.17 reads past the end of a REFUSE_BUNDLE, which has one byte.
			found := tshark(t, capture, "tcp.len > 0 && !(tcpcl.pkt_type == 3)", c.field, "_ws.expert.message")
			found = slices.DeleteFunc(found, func(s string) bool { return slices.Contains(remarks, s) })
			if slices.Sort(found); !slices.Equal(slices.Compact(found), c.types) {
				t.Errorf("Wireshark finds %q, want the message types %q and no more", found, c.types)
			}
		})
	}
}

func (r *recorder) awaitMore(t *testing.T) {
	count := func() int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.packets)
	}
	for before, since := count(), time.Now(); count() == before; time.Sleep(10 * time.Millisecond) {
		if time.Since(since) > patience {
			t.Fatal("nothing came")
		}
	}
}
