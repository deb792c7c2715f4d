package link

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// port is one opening of a real device or socket.
type port interface {
	address() Address
	// read returns a frame that aliases buffer, errForeign, or
	// os.ErrDeadlineExceeded. Any other error ends the port.
	read(buffer []byte, deadline time.Time) (Frame, error)
	// write is never called concurrently.
	write(Frame) error
	// check reports a fault that no read would.
	check() error
	close() error
}

// surveyor is the port of a wireless card.
type surveyor interface{ survey() (Load, bool) }

const (
	checkInterval = time.Second
	firstRetry    = 100 * time.Millisecond
	longestRetry  = 2 * time.Second
	// writeTimeout bounds how long a stalled driver can hold up the station.
	writeTimeout = 10 * time.Millisecond
	largestFrame = 1 << 16
)

// Options are the settings of [Open] that are not in the URL.
type Options struct {
	Log *slog.Logger // nil is silent
	// OnState is called when the radio goes away and when it is back.
	OnState func(State)
}

// State says whether a radio works.
type State struct {
	Up    bool
	Err   error // why it is down
	Since time.Time
}

// Radio is a [Link] on a real device or socket. When that goes away, it reports
// the fault and keeps trying to open it again; Send fails with [ErrDown] meanwhile.
type Radio struct {
	url     string
	open    func() (port, error)
	options Options
	receive atomic.Pointer[func(Frame)]
	own     atomic.Pointer[Address]
	closing chan struct{}
	done    chan struct{}
	writing sync.Mutex

	opened   time.Time
	wireless bool
	airtime  atomic.Int64 // of all frames sent and heard

	mu    sync.Mutex
	port  port // nil while down
	state State

	sent, sendFailed, received, foreign, echoed, overheard, outages atomic.Uint64
}

// Open opens the radio that a URL names:
//
//	ocb://wlan0?channel=180
//	eth://veth0
//	udp://HOST:PORT?listen=ADDR&header=none
//
// It fails if the radio does not work now.
func Open(url string, options Options) (*Radio, error) {
	open, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("radio %q: %w", url, err)
	}
	return start(url, open, options)
}

func start(url string, open func() (port, error), options Options) (*Radio, error) {
	p, err := open()
	if err != nil {
		return nil, fmt.Errorf("radio %s: %w", url, err)
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	r := &Radio{url: url, open: open, options: options, closing: make(chan struct{}), done: make(chan struct{})}
	r.opened = time.Now()
	_, r.wireless = p.(surveyor)
	r.adopt(p)
	go r.run(p)
	return r, nil
}

// adopt makes p the current port, unless the radio has been closed.
func (r *Radio) adopt(p port) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if errors.Is(r.state.Err, ErrClosed) {
		return false
	}
	address := p.address()
	r.own.Store(&address)
	r.port, r.state = p, State{Up: true, Since: time.Now()}
	return true
}

// abandon closes the current port, and reports false if the radio was closed before.
func (r *Radio) abandon(cause error) bool {
	r.mu.Lock()
	p, closed := r.port, errors.Is(r.state.Err, ErrClosed)
	if !closed {
		r.port, r.state = nil, State{Err: cause, Since: time.Now()}
	}
	r.mu.Unlock()
	if p != nil {
		_ = p.close() // nothing is buffered, and the device may be gone
	}
	return !closed
}

func (r *Radio) run(p port) {
	defer close(r.done)
	buffer := make([]byte, largestFrame)
	for {
		err := r.listen(p, buffer)
		if !r.abandon(err) {
			return
		}
		r.outages.Add(1)
		r.options.Log.Error("radio is down; reopening it", "radio", r.url, "error", err)
		r.report()
		if p = r.reopen(); p == nil {
			return
		}
		r.options.Log.Info("radio is back", "radio", r.url)
		r.report()
	}
}

func (r *Radio) report() {
	if r.options.OnState != nil {
		r.options.OnState(r.State())
	}
}

// reopen returns nil once the radio is closed.
func (r *Radio) reopen() port {
	for pause := firstRetry; ; pause = min(2*pause, longestRetry) {
		select {
		case <-r.closing:
			return nil
		case <-time.After(pause):
		}
		p, err := r.open()
		if err == nil {
			if r.adopt(p) {
				return p
			}
			_ = p.close() // never used
			return nil
		}
		r.mu.Lock()
		if !errors.Is(r.state.Err, ErrClosed) {
			r.state.Err = err
		}
		r.mu.Unlock()
	}
}

// listen hands on frames until the port fails.
func (r *Radio) listen(p port, buffer []byte) error {
	own := p.address()
	deadline := time.Now().Add(checkInterval)
	for {
		f, err := p.read(buffer, deadline)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			if err := p.check(); err != nil {
				return err
			}
			deadline = time.Now().Add(checkInterval)
		case errors.Is(err, errForeign):
			r.foreign.Add(1)
		case err != nil:
			return err
		case f.Source == own && own != Address{}:
			r.echoed.Add(1)
		case f.Destination != own && f.Destination[0]&1 == 0:
			r.overheard.Add(1)
			r.airtime.Add(int64(Airtime(len(f.Payload))))
		default:
			r.received.Add(1)
			r.airtime.Add(int64(Airtime(len(f.Payload))))
			if receive := r.receive.Load(); receive != nil && *receive != nil {
				f.Payload = bytes.Clone(f.Payload)
				(*receive)(f)
			}
		}
	}
}

func (r *Radio) current() (port, State) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.port, r.state
}

// State returns whether the radio works now.
func (r *Radio) State() State {
	_, state := r.current()
	return state
}

// Counters returns the radio's counts of frames and outages by name.
func (r *Radio) Counters() map[string]uint64 {
	return map[string]uint64{
		"sent": r.sent.Load(), "received": r.received.Load(), "outages": r.outages.Load(),
		"drop_send_failed": r.sendFailed.Load(), "drop_not_geonetworking": r.foreign.Load(),
		"drop_own_frame": r.echoed.Load(), "drop_for_other_station": r.overheard.Load(),
	}
}

// Address implements [Link]. It may change when the radio is reopened.
func (r *Radio) Address() Address { return *r.own.Load() }

// Listen implements [Link].
func (r *Radio) Listen(receive func(Frame)) { r.receive.Store(&receive) }

// Send implements [Link].
func (r *Radio) Send(f Frame) error {
	p, state := r.current()
	if p == nil {
		r.sendFailed.Add(1)
		return fmt.Errorf("%w: %w", ErrDown, state.Err)
	}
	f.Source, f.Profile = p.address(), min(f.Profile, LowestProfile)
	r.writing.Lock()
	defer r.writing.Unlock()
	if err := p.write(f); err != nil {
		r.sendFailed.Add(1)
		return fmt.Errorf("radio %s: %w", r.url, err)
	}
	r.sent.Add(1)
	r.airtime.Add(int64(Airtime(len(f.Payload))))
	return nil
}

// Load implements [Link]. It is estimated unless a driver surveys the channel.
func (r *Radio) Load() Load {
	p, _ := r.current()
	if card, ok := p.(surveyor); ok {
		if load, ok := card.survey(); ok {
			load.Wireless = true
			return load
		}
	}
	return Load{Busy: time.Duration(r.airtime.Load()), Observed: time.Since(r.opened), Estimated: true, Wireless: r.wireless}
}

// Close returns once the receiver has returned, so that must not call it.
func (r *Radio) Close() error {
	if r.abandon(ErrClosed) {
		close(r.closing)
	}
	<-r.done
	return nil
}

// writeWithin gives a write its deadline. A process that was held up between
// setting the deadline and writing has not even tried, so it tries again.
func writeWithin(conn interface{ SetWriteDeadline(time.Time) error }, write func() error) (err error) {
	for range 3 {
		if err = conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
			return err
		}
		if err = write(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	return ErrFull
}
