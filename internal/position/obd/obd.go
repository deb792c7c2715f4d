// Package obd reads a vehicle's speed from an ELM327 adapter on its OBD-II port.
package obd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position/serialport"
)

const (
	pollEvery   = 100 * time.Millisecond
	reopenAfter = 2 * time.Second
	// speedLifetime is how long a speed stands while the next is awaited.
	speedLifetime = time.Second
	// A reset takes about a second, and the search for the car's protocol,
	// which the first request starts, many more.
	commandTimeout = 3 * time.Second
	requestTimeout = 20 * time.Second
	maxReplyBytes  = 4096

	// requestSpeed is service 01 (current data), PID 0D of SAE J1979.
	requestSpeed = "010D"
)

// Adapter is an ELM327 or one of its clones.
type Adapter struct {
	port  *serialport.Port
	clock clock.Clock
	log   *slog.Logger
}

// New returns the adapter at DEVICE, DEVICE?baud=N or tcp://HOST:PORT, without
// opening it. The clock and the logger may be nil.
func New(address string, c clock.Clock, log *slog.Logger) (*Adapter, error) {
	port, err := serialport.Parse(address, 38400, 9600, 115200)
	if err != nil {
		return nil, err
	}
	if log == nil {
		log = slog.Default()
	}
	return &Adapter{port: port, clock: clock.OrSystem(c), log: log.With("obd", address)}, nil
}

// Run pushes the speed in metres a second, ten times a second, until ctx ends.
// It pushes NaN when the car or the adapter stops answering, and keeps trying.
func (a *Adapter) Run(ctx context.Context, push func(metresPerSecond float64)) {
	lastFault := "none yet"
	report := func(speed float64, fault error) {
		switch {
		case ctx.Err() != nil:
			return
		case fault == nil && lastFault != "":
			lastFault = ""
			a.log.Info("reading the speed from the car")
		case fault != nil && fault.Error() != lastFault:
			lastFault = fault.Error()
			a.log.Warn("no speed from the car", "cause", fault)
		}
		push(speed)
	}
	for {
		report(math.NaN(), a.poll(ctx, report))
		if !clock.SleepOn(ctx, a.clock, reopenAfter) {
			return
		}
	}
}

// poll opens the adapter and asks for the speed until the line fails.
func (a *Adapter) poll(ctx context.Context, report func(float64, error)) error {
	line, err := a.port.Open(ctx)
	if err != nil {
		return err
	}
	defer line.Close()
	defer context.AfterFunc(ctx, func() { line.Close() })()
	d := &dialogue{line: line, replies: bufio.NewReaderSize(line, maxReplyBytes), clock: a.clock}
	if err := d.setUp(); err != nil {
		defer a.port.NextRate()
		return fmt.Errorf("no ELM327 answers at %s: %w", a.port, err)
	}
	type answer struct {
		reply string
		err   error
	}
	for {
		answered, late := make(chan answer, 1), make(chan struct{})
		timer := a.clock.AfterFunc(speedLifetime, func() { close(late) })
		go func() {
			reply, err := d.ask(requestSpeed, requestTimeout)
			answered <- answer{reply, err}
		}()
		var got answer
		select {
		case got = <-answered:
			timer.Stop()
		case <-late:
			report(math.NaN(), errors.New("waiting for the car to answer"))
			got = <-answered
		}
		if got.err != nil {
			return got.err
		}
		speed, err := parseSpeed(got.reply)
		if errors.Is(err, errRestart) {
			return err
		}
		report(speed, err)
		if !clock.SleepOn(ctx, a.clock, pollEvery) {
			return ctx.Err()
		}
	}
}

// dialogue is an open line to the adapter, which takes one command at a time.
type dialogue struct {
	line    io.ReadWriteCloser
	replies *bufio.Reader
	clock   clock.Clock
}

// setUp resets the adapter, turns off echo and headers, and lets it find the
// car's protocol. Clones refuse or ignore some of this, and parseSpeed copes.
func (d *dialogue) setUp() error {
	// An adapter that is busy, or holds half a command, spends the first reset
	// on saying so.
	for tries := 1; ; tries++ {
		reply, err := d.ask("ATZ", commandTimeout)
		if err != nil {
			return err
		}
		if isGreeting(reply) {
			break
		}
		if tries == 3 {
			return fmt.Errorf("the reply to a reset is %.40q", reply)
		}
	}
	for _, command := range []string{"ATE0", "ATH0", "ATSP0"} {
		if _, err := d.ask(command, commandTimeout); err != nil {
			return err
		}
	}
	return nil
}

// ask returns all that the adapter writes up to its prompt. After a timeout
// the line is closed, or a late reply would be taken for the next one.
func (d *dialogue) ask(command string, timeout time.Duration) (string, error) {
	var timedOut atomic.Bool
	defer d.clock.AfterFunc(timeout, func() {
		timedOut.Store(true)
		d.line.Close()
	}).Stop()
	var reply []byte
	_, err := io.WriteString(d.line, command+"\r")
	if err == nil {
		reply, err = d.replies.ReadSlice('>')
	}
	switch {
	case timedOut.Load():
		return "", fmt.Errorf("no reply to %s within %v", command, timeout)
	case errors.Is(err, bufio.ErrBufferFull):
		return "", fmt.Errorf("the reply to %s is longer than %d bytes", command, maxReplyBytes)
	case err != nil:
		return "", fmt.Errorf("%s: %w", command, err)
	}
	return string(reply[:len(reply)-1]), nil
}
