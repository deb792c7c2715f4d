package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/tilecast/tilecast/internal/lab/bench"
	"github.com/tilecast/tilecast/internal/lab/plot"
)

func init() {
	commands = append(commands, command{"bench", groupTools, "Measure speed and memory beside other brokers.", &benchCommand{}})
}

type benchCommand struct {
	Rows     []string `arg:"" optional:"" name:"row" help:"Rows to run. By default: tls-2000, tls-9000, qos1-2000, qos1-9000, websocket, replicas, storm, alert, crowd-2000, tile-change, urgent, objects, durable, memory, memory-tls, memory-lasting, memory-events, start. Only when named: crowd-10000, spread, one, one-paused, local, memory-tls-lasting."`
	Scale    float64  `default:"1" help:"Multiplies the numbers of vehicles and of other events."`
	Effort   float64  `default:"1" help:"Multiplies the number of reports."`
	Dir      string   `placeholder:"DIR" help:"Where the edges keep their data, if not in the temporary folder. It should be on a real disk."`
	Against  string   `placeholder:"FILE" help:"Another build of tilecast, to compare the crowds, the vehicles' memory and durable with."`
	Broker   []string `placeholder:"NAME=URL" sep:"none" help:"A running broker to compare with, at mqtt://, mqtts:// or wss://HOST:PORT. Repeat it for each listener."`
	BrokerCA string   `placeholder:"FILE" help:"The CA of that broker's certificate, if not the system's."`
	JSON     bool     `xor:"format" help:"Print JSON in place of the table."`
	Markdown bool     `xor:"format" help:"Print one Markdown table, with a line for each row."`
	Plot     string   `placeholder:"FILE" help:"Draw the times in a .png, .svg or .pdf file."`
	Part     string   `hidden:"" help:"Play one of the benchmark's own processes."`
}

func (c *benchCommand) Run(ctx context.Context) error {
	if c.Part != "" {
		return bench.RunPart(ctx, c.Part, c.Rows)
	}
	if c.Plot != "" {
		if err := plot.CheckPath(c.Plot); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	result, err := bench.Run(ctx, bench.Config{
		Program: program, Rows: c.Rows, Scale: c.Scale, Effort: c.Effort, Dir: c.Dir,
		Against: c.Against, Brokers: c.Broker, BrokerCA: c.BrokerCA, Progress: os.Stderr,
	})
	if len(result.Rows) == 0 {
		return err
	}
	switch {
	case c.JSON:
		err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(result))
	case c.Markdown:
		err = errors.Join(err, result.WriteMarkdown(os.Stdout))
	default:
		err = errors.Join(err, result.WriteTable(os.Stdout))
	}
	if err == nil && c.Plot != "" {
		if err := result.Plot(c.Plot); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	return err
}
