package main

import (
	"log/slog"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

const variablePrefix = "TILECAST_"

// notFlags matches the variables that Kubernetes sets for a Service named
// tilecast or tilecast-*, and those of the chart and of .ci/tool.
var notFlags = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)=|_PORT=(tcp|udp|sctp)://|^TILECAST_(POD|POD_UID|TOOLS)=`)

// tidyEnvironment removes the spaces around the values of our variables, and
// unsets the empty ones. An empty basemap stays: it asks for no tile server.
func tidyEnvironment() error {
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		if !strings.HasPrefix(name, variablePrefix) {
			continue
		}
		var err error
		if value = strings.TrimSpace(value); value == "" && name != "TILECAST_BASEMAP" {
			err = os.Unsetenv(name)
		} else {
			err = os.Setenv(name, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// plainVariables gives --over-10km the variable TILECAST_OVER_10KM, beside kong's TILECAST_OVER_10_KM.
func plainVariables(parser *kong.Kong) error {
	return kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && len(flag.Envs) > 0 {
			if name := variablePrefix + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_")); !slices.Contains(flag.Envs, name) {
				flag.Envs = append([]string{name}, flag.Envs...)
				flag.Tag.Envs = flag.Envs
			}
		}
		return next(nil)
	})
}

func variablesOf(parser *kong.Kong) (names []string) {
	_ = kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if value, ok := node.(*kong.Value); ok {
			names = append(names, value.Tag.Envs...)
		}
		return next(nil)
	})
	return names
}

// warnOfUnknownVariables names each variable that no command reads, since one
// environment often serves several commands.
func warnOfUnknownVariables(log *slog.Logger, environment []string, parser *kong.Kong) {
	unknownTo := func(names []string) func(string) bool {
		return func(variable string) bool {
			name, _, _ := strings.Cut(variable, "=")
			return strings.HasPrefix(name, variablePrefix) && !slices.Contains(names, name) && !notFlags.MatchString(variable)
		}
	}
	known := variablesOf(parser)
	if !slices.ContainsFunc(environment, unknownTo(known)) {
		return
	}
	for _, c := range commands {
		// The chosen command's flags are in use, so the names are taken from empty copies.
		c.flags = reflect.New(reflect.TypeOf(c.flags).Elem()).Interface()
		known = append(known, variablesOf(newParser(&logFlags{}, []command{c}))...)
	}
	for _, variable := range environment {
		if name, _, _ := strings.Cut(variable, "="); unknownTo(known)(variable) {
			nearest := slices.MinFunc(known, func(a, b string) int { return editDistance(name, a) - editDistance(name, b) })
			log.Warn("an unknown environment variable is ignored", "name", name, "nearest", nearest)
		}
	}
}

// editDistance is Levenshtein's.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
