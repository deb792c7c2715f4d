package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
)

func init() {
	commands = append(commands, command{"version", groupTools, "Name this build.", &versionCommand{}})
}

// version is set by the Makefile. `go install` records the module's instead.
var version string

type versionCommand struct{}

func (versionCommand) Run() error {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	_, err := fmt.Printf("tilecast %s %s %s/%s\n", cmp.Or(version, module, "(devel)"), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
