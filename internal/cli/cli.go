// Package cli is the bpsec command: flags, input, output and messages. Whatever
// concerns a protocol is the library's business.
package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// app is one run of the command.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

// Run runs the command with the given arguments and returns its exit status.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args

	// Cobra's own errors have no kind, but all come before a command starts.
	started := false
	walk(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				started = true
				return run(cmd, args)
			}
		}
	})

	cmd, err := root.ExecuteC()
	if err == nil {
		return statusDone
	}
	if !started {
		for line := range strings.Lines(strings.TrimSpace("bpsec: " + err.Error())) {
			fmt.Fprintln(stderr, textfile.Escape(strings.TrimSpace(line)))
		}
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return statusUsage
	}
	if _, told := errors.AsType[reported](err); !told && !errors.Is(err, syscall.EPIPE) {
		complain(stderr, err.Error())
	}
	return classify(err).status
}

// Command returns the tree of commands, for writing manual pages and completions from.
func Command() *cobra.Command { return new(app).rootCommand() }

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "bpsec",
		Short: "Sign, encrypt, check and decrypt bundles",
		Long: `bpsec signs, encrypts, checks and decrypts bundles of delay-tolerant networks.

Commands read files or standard input, in binary, hex or base64, and chain with
pipes. Exit status: 0 done; 1 refused on security grounds; 2 wrong usage, key
file, policy or configuration; 3 not a well-formed bundle, or over a limit;
4 input or output failed.`,
		Example:       "  bpsec demo",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.SetVersionTemplate("bpsec {{.Version}}\n")

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Security", a.signCommand(), a.encryptCommand(), a.authenticateCommand(), a.verifyCommand(), a.acceptCommand(),
		a.diagnoseCommand())
	group("Bundles", a.createCommand(), a.inspectCommand(), a.fragmentCommand(), a.reassembleCommand(), a.convertCommand())
	group("Policy", a.processCommand(), a.policyCommand())
	group("Network", a.sendCommand(), a.receiveCommand(), a.gatewayCommand(), a.queueCommand())
	group("Keys", a.keygenCommand(), a.keysCommand(), a.certCommand())
	root.AddCommand(a.demoCommand(), a.versionCommand())
	return root
}

func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		walk(child, visit)
	}
}

// require marks flags that cmd cannot do without.
func require(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		if err := cmd.MarkFlagRequired(name); err != nil {
			panic(err)
		}
	}
}

// complain writes one line, which nothing in message can break out of.
func complain(w io.Writer, message string) {
	fmt.Fprintln(w, "bpsec:", textfile.Escape(message))
}

func usagef(format string, args ...any) error { return fault.Errorf(fault.ErrConfig, format, args...) }

// count returns "1 bundle" or "2 bundles".
func count[N int | int64 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
