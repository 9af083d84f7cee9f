//go:build linux

package main

import (
	"bytes"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestGatewayKilledUnderLoad(t *testing.T) {
	t.Parallel()
	const kills = 50
	u := newTunnel(t)
	var withDebt, inFlight int
	for round := range kills {
		// While the next hop is down, a bundle must outlast several kills.
		if u.out.carry(unbroken); round%5 < 2 {
			u.out.carry(0)
		}
		d := u.start()
		s := u.dial(d.address())
		before := u.tally()
		switch round % 16 {
		case 0:
			u.hand(s, 1, streamedSize)
		case 3, 7:
			u.offer(s, 300<<10)
		}
		flooded := u.flood(s, 400)
		enough := before.acknowledged + 1 + rand.N(60)
		await(t, "acknowledgements", func() bool { return u.tally().acknowledged >= enough })
		if round%16 == 8 { // so that the kill meets a large one on its way in
			within(t, "the end of the load", flooded)
			u.offer(s, streamedSize)
		}
		time.Sleep(rand.N(2 * time.Millisecond))
		d.kill()
		within(t, "the end of the load", flooded)
		within(t, "the end of the session", s.Ended())
		u.noPlaintextStored()

		after := u.tally()
		withDebt += min(1, after.owed)
		inFlight += min(1, after.offered-before.offered-(after.acknowledged-before.acknowledged))
	}
	t.Logf("of %d kills, %d left acknowledged bundles to recover, and %d cut transfers off", kills, withDebt, inFlight)
	if withDebt < kills/5 {
		t.Errorf("only %d kills left anything to recover", withDebt)
	}
	d := u.start()
	d.address()
	u.settle()
	d.stop()
	u.noPlaintextStored()
}

// limitFiles makes every write beyond that size fail, as on a full disk.
func (d *daemon) limitFiles(size uint64) {
	d.t.Helper()
	var limit unix.Rlimit
	noError(d.t, unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(size, limit.Max)
	noError(d.t, unix.Prlimit(d.cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil))
}

func TestGatewayFullDisk(t *testing.T) {
	t.Parallel()
	const room = 1 << 20
	for _, c := range []struct {
		name        string
		large, kill bool
	}{
		{"small bundles, then room", false, false},
		{"small bundles, then a kill", false, true},
		{"a large bundle, then room", true, false},
		{"a large bundle, then a kill", true, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			u := newTunnel(t)
			d := u.start()
			s := u.dial(d.address())
			u.hand(s, 20, smallPayload)
			d.limitFiles(room)
			offered := make(chan struct{})
			go func() {
				defer close(offered)
				if c.large {
					u.offer(s, streamedSize)
				} else {
					<-u.flood(s, 2*room/smallPayload)
				}
			}()
			if c.large {
				d.mustSay("no room for a transfer")
			} else {
				d.mustSay("disk is full")
			}
			if n := u.tally(); n.acknowledged > room/smallPayload || c.large && n.acknowledged != 20 {
				t.Fatalf("more was acknowledged than fits: %+v", n)
			}
			if c.kill {
				d.kill()
				u.noPlaintextStored()
				d = u.start()
			} else {
				d.limitFiles(unix.RLIM_INFINITY)
			}
			within(t, "the end of the load", offered)
			u.hand(u.dial(d.address()), 5, smallPayload)
			u.settle()
			d.stop()
			if u.tally().owed > 0 {
				t.Errorf("bundles were lost: %+v", u.tally())
			}
		})
	}
}

func TestGatewayConnectionDropped(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]int{"small": 20 << 10, "large": streamedSize} {
		t.Run("in/"+name, func(t *testing.T) {
			t.Parallel()
			u := newTunnel(t)
			d := u.start()
			in := newWire(t, d.address())
			in.carry(int64(size) * 3 / 4)
			s := u.dial(in.Addr().String())
			u.hand(s, 3, smallPayload)
			if within(t, "an answer", u.offer(s, size)) == nil {
				t.Fatal("a part of a bundle was acknowledged as the whole")
			}
			u.hand(u.dial(d.address()), 1, size)
			u.settle()
			d.stop()
			if n := u.tally(); n.arrived != 4 {
				t.Errorf("want the 4 whole bundles and no other: %+v", n)
			}
			u.noPlaintextStored()
		})
		t.Run("out/"+name, func(t *testing.T) {
			t.Parallel()
			u := newTunnel(t)
			u.out.carry(int64(size) / 2)
			d := u.start()
			s := u.dial(d.address())
			u.hand(s, 1, size)
			u.hand(s, 3, smallPayload)
			await(t, "a second try", func() bool { return u.out.cuts.Load() >= 2 })
			if u.tally().owed == 0 {
				t.Fatal("the cut came too late")
			}
			u.settle()
			d.stop()
		})
	}
}

func TestGatewayDamagedStore(t *testing.T) {
	t.Parallel()
	page := os.Getpagesize()
	noise := func(p []byte) { _, _ = rand.NewChaCha8([32]byte{}).Read(p) }
	// Each is done to every file of the store that is large enough.
	for name, damage := range map[string]func([]byte) []byte{
		"all noise":           func(p []byte) []byte { noise(p); return p },
		"noise past the head": func(p []byte) []byte { noise(p[2*page:]); return p },
		"zeros past the head": func(p []byte) []byte { clear(p[2*page:]); return p },
		"cut short":           func(p []byte) []byte { return p[:3*page] },
		"a bit in each KiB": func(p []byte) []byte {
			for i := 2*page + 700; i < len(p); i += 1 << 10 {
				p[i] ^= 4
			}
			return p
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := newTunnel(t)
			d := u.start()
			s := u.dial(d.address())
			u.hand(s, 50, smallPayload)
			u.hand(s, 1, 2<<20)
			d.kill()
			for path, data := range u.storeFiles() {
				if len(data) > 3*page {
					noError(t, os.WriteFile(path, damage(data), 0o600))
				}
			}
			// The next hop fails the test if it gets anything but what was sent.
			u.out.carry(unbroken)
			d = u.start()
			d.mustSay("damaged")
			if d.says("ready") {
				await(t, "a report of each bundle", func() bool { return strings.Count(d.log(), "damaged") >= u.tally().owed })
				d.stop()
			} else if d.status() <= 0 || !strings.Contains(d.log(), u.path("queue")) {
				t.Errorf("it ended with %v; want a failure that names the store", d.cmd.ProcessState)
			}
		})
	}
}

func TestGatewayReloads(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	d := u.start()
	s := u.dial(d.address())
	// One session serves throughout, and each bundle must be under the key in force.
	pass := func() {
		t.Helper()
		u.hand(s, 3, smallPayload)
		u.settle()
	}
	pass()
	for _, name := range []string{"policy.yaml", "keys.jwks"} {
		good := readFile(t, u.path(name))
		u.write(name, string(bytes.TrimRight(good, "]}\n")))
		logged := len(d.log())
		d.signal(syscall.SIGHUP)
		await(t, "a refusal of "+name, func() bool {
			_, line, _ := strings.Cut(d.log()[logged:], "reload failed")
			return strings.Contains(line, name)
		})
		pass()
		u.write(name, string(good))
	}
	u.useNewKey("second")
	d.signal(syscall.SIGHUP)
	d.mustSay("reloaded")
	pass()
	d.stop()
}

func TestGatewayDrains(t *testing.T) {
	t.Parallel()
	t.Run("to the next hop", func(t *testing.T) {
		t.Parallel()
		u := newTunnel(t)
		u.out.carry(unbroken)
		d := u.start()
		s := u.dial(d.address())
		flooded := u.flood(s, 1000)
		await(t, "traffic", func() bool { return u.tally().arrived > 0 })
		d.stop()
		within(t, "the end of the load", flooded)
		within(t, "the end of the session", s.Ended())
		if n := u.tally(); n.owed > 0 {
			t.Errorf("it stopped before it had forwarded all: %+v", n)
		}
	})
	t.Run("into the store", func(t *testing.T) {
		t.Parallel()
		u := newTunnel(t)
		d := u.start()
		u.hand(u.dial(d.address()), 100, smallPayload)
		d.stop()
		if n := u.tally(); n.owed != 100 {
			t.Fatalf("the next hop is down, and yet: %+v", n)
		}
		d = u.start()
		d.address()
		u.settle()
		d.stop()
	})
}
