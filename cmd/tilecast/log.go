package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/alecthomas/kong"

	"github.com/tilecast/tilecast/internal/service/logbuffer"
	"github.com/tilecast/tilecast/internal/service/reload"
)

type logFlags struct {
	LogLevel     slog.Level `help:"Least level to log: debug, info, warn or error." default:"info" placeholder:"LEVEL"`
	LogLevelFile string     `help:"Take the level from this file, and follow its changes." placeholder:"FILE"`
	LogFormat    string     `help:"Log as text or json; auto is text on a terminal." enum:"auto,text,json" default:"auto"`
}

// run runs the chosen command with its logger. A service's log is spooled; a
// tool's keeps its place among the tool's other output.
func (f logFlags) run(ctx context.Context, chosen *kong.Context) error {
	var log *slog.Logger
	var out io.Writer = os.Stderr
	if chosen.Selected().ClosestGroup().Key == groupServices {
		spool := logbuffer.New(os.Stderr, func(lines int) { log.Error("log lines were lost: standard error is read too slowly", "lines", lines) })
		defer spool.Flush(time.Second)
		out = spool
	}
	var level slog.LevelVar
	level.Set(f.LogLevel)
	options := &slog.HandlerOptions{Level: &level}
	if f.LogFormat == "text" || f.LogFormat == "auto" && isTerminal(os.Stderr) {
		log = slog.New(slog.NewTextHandler(out, options))
	} else {
		log = slog.New(slog.NewJSONHandler(out, options))
	}
	if f.LogLevelFile != "" {
		if err := followLevel(ctx, f.LogLevelFile, &level, log); err != nil {
			return fmt.Errorf("--log-level-file: %w", err)
		}
	}
	warnOfUnknownVariables(log, os.Environ(), chosen.Kong)
	return chosen.Run(log)
}

// followLevel keeps level in step with a file until ctx ends.
func followLevel(ctx context.Context, path string, level *slog.LevelVar, log *slog.Logger) error {
	file, err := reload.New(log, func() (*slog.Level, error) {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		var read slog.Level
		if read.UnmarshalText(bytes.TrimSpace(text)) != nil {
			return nil, fmt.Errorf("%s must hold debug, info, warn or error", path)
		}
		return &read, nil
	}, path)
	if err != nil {
		return err
	}
	level.Set(*file.Get())
	go func() {
		for ; ctx.Err() == nil; time.Sleep(time.Second) {
			level.Set(*file.Get())
		}
	}()
	return nil
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
