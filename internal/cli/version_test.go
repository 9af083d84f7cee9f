package cli

import (
	"runtime/debug"
	"testing"
)

func TestDescribeBuild(t *testing.T) {
	clone := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{
			{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"},
			{Key: "vcs.modified", Value: modified},
		}
	}
	const untagged = "v1.0.1-0.20260102030405-ba9876543210"
	for want, info := range map[string]debug.BuildInfo{
		"v1.0.0 (commit 0123456789ab)":              {Main: debug.Module{Version: "v1.0.0"}, Settings: clone("false")},
		"v1.0.0+dirty (commit 0123456789ab, dirty)": {Main: debug.Module{Version: "v1.0.0+dirty"}, Settings: clone("true")},
		"v1.0.0 (module h1:abc=)":                   {Main: debug.Module{Version: "v1.0.0", Sum: "h1:abc="}},
		untagged + " (commit ba9876543210)":         {Main: debug.Module{Version: untagged, Sum: "h1:abc="}},
		"devel (commit unknown)":                    {Main: debug.Module{Version: "(devel)"}},
	} {
		if got := describeBuild(&info); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
