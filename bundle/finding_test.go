package bundle_test

import "testing"

func TestFindings(t *testing.T) {
	const anonymous = "00 8202820102 820100 820100 820100 00"
	const named = "00" + endpoints + "820100 00"
	for code, wire := range map[string][]byte{
		"time-zero-without-age-block":     unhex(rfcBundle),
		"definite-length-bundle":          unhex("82" + timed + payload),
		"non-canonical-cbor":              framed(timed, "8501010000 5800"),
		"anonymous-may-fragment":          framed("8807 00"+anonymous, payload),
		"anonymous-requests-report":       framed("8807 194004"+anonymous, payload),
		"administrative-requests-report":  framed("8807 194002"+named, payload),
		"block-requests-report":           framed("8807 02"+named, "8501010200 40"),
		"fragment-marked-do-not-fragment": framed("8a07 05"+named+"00 09", payload),
		"fragment-total-zero":             framed("8a07 01"+named+"00 00", payload),
		"block-number-zero":               framed("8a07 01"+named+"00 09", "8508000000 40", payload),
	} {
		if found := parse(t, wire).Findings(); len(found) != 1 || found[0].Code != code {
			t.Errorf("want only %s, got %v", code, found)
		}
	}
}
