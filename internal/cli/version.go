package cli

import (
	"cmp"
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print what was built",
		Long: `Print the version, the commit, the version of Go and the platform. "dirty" marks
a build with uncommitted changes. Go records no commit when it installs a tagged
version, so the module's checksum then stands in its place.`,
		Example: "  bpsec version",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			_, err := fmt.Fprintln(a.stdout, "bpsec", version())
			return err
		},
	}
}

func version() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	return fmt.Sprintf("%s %s %s/%s", describeBuild(info), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// pseudoVersion matches the end of the version that Go gives an untagged commit.
var pseudoVersion = regexp.MustCompile(`[-.]\d{14}-([0-9a-f]{12})$`)

// describeBuild returns the version and the source that it came from.
func describeBuild(info *debug.BuildInfo) string {
	var commit, dirty string
	if m := pseudoVersion.FindStringSubmatch(info.Main.Version); m != nil {
		commit = m[1]
	}
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			commit = s.Value
		case s.Key == "vcs.modified" && s.Value == "true":
			dirty = ", dirty"
		}
	}
	name := cmp.Or(strings.Trim(info.Main.Version, "()"), "devel")
	if commit == "" && info.Main.Sum != "" {
		return fmt.Sprintf("%s (module %s)", name, info.Main.Sum)
	}
	return fmt.Sprintf("%s (commit %.12s%s)", name, cmp.Or(commit, "unknown"), dirty)
}
