package bpsec_test

import (
	"errors"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

func TestMaxAge(t *testing.T) {
	dated := func(ago time.Duration) uint64 { return bundle.V7.Timestamp(testTime.Add(-ago)) }
	for name, c := range map[string]struct {
		created uint64
		age     time.Duration
		add     step
		extra   string
		want    error
	}{
		"young":              {created: dated(time.Hour), add: signing()},
		"old":                {created: dated(49 * time.Hour), add: signing(), want: bpsec.ErrFailed},
		"old, claiming less": {created: dated(49 * time.Hour), age: time.Second, add: signing(), extra: ", no-clock: local-time", want: bpsec.ErrFailed},
		"a clock ahead":      {created: dated(-time.Hour), add: signing()},
		"far in the future":  {created: dated(-49 * time.Hour), add: signing(), want: bpsec.ErrFailed},
		"time not bound":     {created: dated(time.Hour), add: signing().scoped(6), want: bpsec.ErrFailed},
		"no clock":           {age: time.Second, add: signing(), want: bpsec.ErrFailed},
		"no clock, allowed":  {age: time.Second, add: signing(), extra: ", no-clock: local-time"},
		"no clock, old":      {age: 49 * time.Hour, add: signing(), extra: ", no-clock: local-time", want: bpsec.ErrFailed},
		"no clock, no age":   {add: signing(), extra: ", no-clock: local-time", want: bpsec.ErrFailed},
	} {
		t.Run(name, func(t *testing.T) {
			primary := securedBy(t).Primary()
			primary.Created = c.created
			b, err := bundle.New(bundle.V7, primary, bundle.Bytes(testPayload))
			succeed(t, err)
			if c.age > 0 {
				succeed(t, b.SetAge(c.age))
			}
			b = applySteps(t, fullNode(t), b, c.add)
			// A laxer rule beside it must not help.
			node := receiver(t, checkMAC+", max-age: 2d"+c.extra, checkMAC)
			_, err = node.Process(b, bpsec.Ingress)
			expect(t, errors.Is(err, c.want), "got %v, want %v", err, c.want)
		})
	}
}

func clockless(t tester, age time.Duration, steps ...step) *bundle.Bundle {
	t.Helper()
	primary := securedBy(t).Primary()
	primary.Created = 0
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes(testPayload))
	succeed(t, err)
	succeed(t, b.SetAge(age))
	return applySteps(t, fullNode(t), b, steps...)
}

const checkAge = checkMAC + ", max-age: 2d, no-clock: local-time"

// The reassembled bundle has the blocks of the first fragment (RFC 9171, section 5.9).
func TestAgeIsThatOfTheFirstFragment(t *testing.T) {
	for age, want := range map[time.Duration]error{time.Hour: nil, 49 * time.Hour: bpsec.ErrFailed} {
		parts, err := clockless(t, age, signing("age", bpsec.Payload)).Fragment(500)
		succeed(t, err)
		succeed(t, parts[1].SetAge(time.Second))
		for range 2 {
			_, err = parts[1].Add(200, 0, bundle.Data{})
			succeed(t, err)
		}
		_, _, err = receiver(t, checkAge, checkMAC+", target: age").ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
		expect(t, errors.Is(err, want), "%v old: got %v, want %v", age, err, want)
	}
}

func TestCiphertextIsNoAge(t *testing.T) {
	b := clockless(t, 49*time.Hour, signing(), encrypting("age"))
	b.Block(2).SetData(bundle.Bytes([]byte{0x1a, 0, 0, 0, 1}))
	stops(t, receiver(t, checkAge), b, bpsec.Ingress, bpsec.ErrFailed)
}
