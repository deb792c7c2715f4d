// Command tilecast warns the vehicles near a road hazard, over MQTT and ITS-G5.
package main

import (
	"context"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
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

// named returns the command that args begin with, or else all. To prepare the
// flags of every command would take a tenth of an edge's start.
func named(args []string) []command {
	if i := slices.IndexFunc(commands, func(c command) bool { return len(args) > 0 && c.name == args[0] }); i >= 0 {
		return commands[i : i+1]
	}
	return commands
}

func newParser(logging *logFlags, commands []command) *kong.Kong {
	options := []kong.Option{
		kong.Name("tilecast"),
		kong.Description("Road hazard warnings for the vehicles near them, over MQTT and ITS-G5."),
		kong.DefaultEnvars("TILECAST"),
		kong.PostBuild(plainVariables),
		kong.WithHyphenPrefixedParameters(true), // --at -33.87,151.21
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
	}
	for _, c := range commands {
		options = append(options, kong.DynamicCommand(c.name, c.help, c.group, c.flags))
	}
	return kong.Must(logging, options...)
}

func main() {
	slices.SortFunc(commands, func(a, b command) int { return strings.Compare(a.group+a.name, b.group+b.name) })
	var logging logFlags
	parser := newParser(&logging, named(os.Args[1:]))
	parser.FatalIfErrorf(tidyEnvironment())
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	chosen, err := parser.Parse(args)
	parser.FatalIfErrorf(err)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	chosen.BindTo(ctx, (*context.Context)(nil))
	parser.FatalIfErrorf(logging.run(ctx, chosen))
}
