// Command tilecast warns the vehicles near a road hazard, over MQTT and ITS-G5.
package main

import (
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"github.com/tilecast/tilecast/internal/service/logbuffer"
)

// command is a subcommand. Its flags are the fields of a struct whose Run
// method may ask for a context.Context and a *slog.Logger.
type command struct {
	name, group, help string
	flags             any
}

// The groups of the help text.
const (
	groupServices = "Services"
	groupVehicles = "Vehicles and simulation"
	groupTools    = "Tools"
)

// commands is filled by each subcommand's file.
var commands []command

type logFlags struct {
	LogLevel  slog.Level `help:"Least level to log: debug, info, warn or error." default:"info" placeholder:"LEVEL"`
	LogFormat string     `help:"Log as text or json; auto is text on a terminal." enum:"auto,text,json" default:"auto"`
}

func (f logFlags) logger(out io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: f.LogLevel}
	if f.LogFormat == "text" || f.LogFormat == "auto" && isTerminal(os.Stderr) {
		return slog.New(slog.NewTextHandler(out, options))
	}
	return slog.New(slog.NewJSONHandler(out, options))
}

// run runs the chosen command with its logger. A service's log is spooled; a
// tool's keeps its place among the tool's other output.
func (f logFlags) run(chosen *kong.Context) error {
	if chosen.Selected().ClosestGroup().Key != groupServices {
		return chosen.Run(f.logger(os.Stderr))
	}
	var log *slog.Logger
	out := logbuffer.New(os.Stderr, func(lines int) { log.Error("log lines were lost: standard error is read too slowly", "lines", lines) })
	defer out.Flush(time.Second)
	log = f.logger(out)
	return chosen.Run(log)
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// named returns the command that args begin with, or else all. To prepare the
// flags of every command would take a tenth of an edge's start.
func named(args []string) []command {
	if i := slices.IndexFunc(commands, func(c command) bool { return len(args) > 0 && c.name == args[0] }); i >= 0 {
		return commands[i : i+1]
	}
	return commands
}

func main() {
	options := []kong.Option{
		kong.Name("tilecast"),
		kong.Description("Road hazard warnings for the vehicles near them, over MQTT and ITS-G5."),
		kong.DefaultEnvars("TILECAST"),
		kong.WithHyphenPrefixedParameters(true), // --at -33.87,151.21
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
	}
	slices.SortFunc(commands, func(a, b command) int { return strings.Compare(a.group+a.name, b.group+b.name) })
	for _, c := range named(os.Args[1:]) {
		options = append(options, kong.DynamicCommand(c.name, c.help, c.group, c.flags))
	}
	var logging logFlags
	parser := kong.Must(&logging, options...)
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	chosen, err := parser.Parse(args)
	parser.FatalIfErrorf(err)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	chosen.BindTo(ctx, (*context.Context)(nil))
	parser.FatalIfErrorf(logging.run(chosen))
}
