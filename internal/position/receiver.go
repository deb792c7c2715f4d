package position

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/position/serialport"
)

const (
	// fixLifetime is how long a fix stands when no other follows it. Receivers
	// report at least once a second.
	fixLifetime  = 3 * time.Second
	reopenAfter  = time.Second
	maxLineBytes = 64 << 10
)

// connection is an open line to a receiver.
type connection struct {
	io.ReadCloser
	// decode pushes the fixes that a line of text completes.
	decode func(line []byte, push func(Fix))
	// quiet, if set, is asked whether to give up the line when fixLifetime has
	// passed without a report.
	quiet func() error
}

// receiver keeps a line open and says when its fix comes and goes.
type receiver struct {
	Options
	open func(context.Context) (connection, error)
	push func(Fix)

	valid   bool
	lastLog string
}

// follow returns a source that opens the line again whenever it fails.
func follow(o Options, open func(context.Context) (connection, error)) Source {
	return func(ctx context.Context, push func(Fix)) error {
		r := &receiver{Options: o, open: open, push: push}
		for {
			err := r.listen(ctx)
			if ctx.Err() != nil {
				return nil
			}
			r.lose()
			r.warnOnce("no contact with the receiver; trying again each second", err)
			if !clock.SleepOn(ctx, r.Clock, reopenAfter) {
				return nil
			}
		}
	}
}

func (r *receiver) warnOnce(message string, cause error) {
	if cause.Error() != r.lastLog {
		r.lastLog = cause.Error()
		r.Log.Warn(message, "cause", cause)
	}
}

func (r *receiver) report(fix Fix) {
	if fix.Valid && !r.valid {
		r.Log.Info("position found")
	} else if !fix.Valid && r.valid {
		r.Log.Warn("position lost")
	}
	fix.Time, r.valid = r.Clock.Now(), fix.Valid
	r.push(fix)
}

func (r *receiver) lose() {
	if r.valid {
		r.report(Unavailable(time.Time{}))
	}
}

// listen reports from one connection until it fails.
func (r *receiver) listen(ctx context.Context) error {
	c, err := r.open(ctx)
	if err != nil {
		return err
	}
	lines, closed := make(chan []byte), make(chan struct{})
	var readErr error
	go func() {
		defer close(lines)
		readErr = readLines(c, lines, closed)
	}()
	defer func() {
		close(closed)
		c.Close()
	}()

	stale, timer := clock.Alarm(r.Clock, fixLifetime)
	rewind := func() {
		timer.Stop()
		stale, timer = clock.Alarm(r.Clock, fixLifetime)
	}
	defer func() { timer.Stop() }()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case line, ok := <-lines:
			if !ok {
				return readErr
			}
			c.decode(line, func(fix Fix) {
				rewind()
				r.lastLog = ""
				r.report(fix)
			})
		case <-stale:
			rewind()
			r.lose()
			if c.quiet != nil {
				if err := c.quiet(); err != nil {
					return err
				}
			}
			r.warnOnce("waiting for the receiver", fmt.Errorf("no report for %v", fixLifetime))
		}
	}
}

// readLines cuts a line that is too long into pieces, which no decoder accepts.
func readLines(from io.Reader, lines chan<- []byte, closed <-chan struct{}) error {
	r := bufio.NewReaderSize(from, maxLineBytes)
	for {
		line, err := r.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			return errors.New("the other end closed the connection")
		} else if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		select {
		case lines <- append([]byte(nil), line...):
		case <-closed:
			return nil
		}
	}
}

// Serial returns a source that reads NMEA 0183 from DEVICE, DEVICE?baud=N or
// tcp://HOST:PORT. Without a baud rate it tries the usual ones in turn.
func Serial(address string, o Options) (Source, error) {
	port, err := serialport.Parse(address, 9600, 4800, 38400, 115200, 57600, 19200)
	if err != nil {
		return nil, err
	}
	o = o.withDefaults()
	o.Log = o.Log.With("receiver", address)
	return follow(o, func(ctx context.Context) (connection, error) {
		line, err := port.Open(ctx)
		if err != nil {
			return connection{}, err
		}
		// On a wire, a sentence without its checksum is noise.
		d := nmeaDecoder{eager: true, checksummed: true}
		understood, damaged := false, 0
		return connection{
			ReadCloser: line,
			decode: func(text []byte, push func(Fix)) {
				err := d.decode(text, push)
				if err == nil {
					understood = true
				} else if understood && !errors.Is(err, errNoSentence) {
					if damaged++; damaged&(damaged-1) == 0 { // ever more seldom
						o.Log.Warn("skipped a damaged NMEA sentence", "cause", err, "count", damaged)
					}
				}
			},
			quiet: func() error {
				if understood {
					understood = false
					return nil
				}
				defer port.NextRate()
				return fmt.Errorf("no NMEA sentence from %s", port)
			},
		}, nil
	}), nil
}
