package security

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/station/router"
)

// Policy says what becomes of a received packet that does not verify.
type Policy string

// The policies.
const (
	Strict Policy = "strict" // it is dropped, and so is an unsigned one
	Report Policy = "report" // it is counted and delivered
	Off    Policy = "off"    // nothing is checked
)

const (
	// The default ages are those of the car makers' profile.
	defaultMaxCAMAge  = 2 * time.Second
	defaultMaxDENMAge = 10 * time.Minute

	// leapTolerance allows for the stacks that leave the five leap seconds out.
	leapTolerance = 5 * time.Second
	// reloadInterval is how often the folder is read.
	reloadInterval = 2 * time.Second
	// expiryWarning is how long before the last ticket ends the log says so, hourly.
	expiryWarning = 72 * time.Hour
)

// Config configures an Entity.
type Config struct {
	// Dir holds certificates (*.cert, *.oer, *.coer) and, under the same name, each
	// own ticket's key (*.key). Empty turns security off.
	Dir string
	// Policy is Strict if empty and there is a Dir.
	Policy Policy
	// Signs is set by a station that sends, so that it fails at once without a ticket.
	Signs bool
	// MaxCAMAge and MaxDENMAge bound the age of a signature. The first serves for
	// CPMs too, the second for all other messages. Zero is the default.
	MaxCAMAge, MaxDENMAge time.Duration
	// Countries are the UN M49 codes that a certificate restricted to countries
	// must have one of. If empty, any will do.
	Countries []uint16
	Clock     clock.Clock
	Log       *slog.Logger
}

// Entity is a station's security entity: it signs and verifies. It is safe for
// concurrent use. A nil *Entity stands for security that is off, in every method
// but Sign, Verify and Inspect.
type Entity struct {
	config   Config
	folder   atomic.Pointer[folder]
	counters map[string]*atomic.Uint64
	peers    *peers
	events   ownEvents

	watch       sync.Mutex // guards the rest
	files       map[string]string
	reloadError error
	nextAlert   time.Time
}

// Load reads the folder, and reads it again whenever it changes until ctx ends.
// Without a folder it returns nil.
func Load(ctx context.Context, config Config) (*Entity, error) {
	if config.Policy != "" && config.Policy != Strict && config.Policy != Report && config.Policy != Off {
		return nil, fmt.Errorf("--pki-policy: %q is not strict, report or off", config.Policy)
	}
	if config.Dir == "" {
		if config.Policy == Strict || config.Policy == Report {
			return nil, fmt.Errorf("--pki-policy %s needs --pki DIR, with the roots to trust", config.Policy)
		}
		return nil, nil
	}
	if config.MaxCAMAge < 0 || config.MaxDENMAge < 0 {
		return nil, errors.New("--pki-max-cam-age and --pki-max-denm-age cannot be negative")
	}
	e := newEntity(config)
	if _, err := e.reload(); err != nil {
		return nil, fmt.Errorf("--pki: %w", err)
	}
	if err := e.Health(); err != nil {
		return nil, fmt.Errorf("--pki: %w", err)
	}
	e.poll(ctx)
	return e, nil
}

// NewInspector returns an Entity for Inspect alone. dir may be empty.
func NewInspector(dir string) (*Entity, error) {
	e := newEntity(Config{Dir: dir, Policy: Off})
	if dir == "" {
		return e, nil
	}
	if _, err := e.reload(); err != nil {
		return nil, fmt.Errorf("--pki: %w", err)
	}
	return e, nil
}

func newEntity(config Config) *Entity {
	config.Policy = cmp.Or(config.Policy, Strict)
	config.MaxCAMAge = cmp.Or(config.MaxCAMAge, defaultMaxCAMAge)
	config.MaxDENMAge = cmp.Or(config.MaxDENMAge, defaultMaxDENMAge)
	config.Clock = clock.OrSystem(config.Clock)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	e := &Entity{config: config, counters: map[string]*atomic.Uint64{}, peers: newPeers()}
	for _, name := range []string{
		"signed", "sign_failed", "verified", "reloaded", "reload_failed",
		"certificates_requested", "certificates_supplied", "authorities_learned",
	} {
		e.counters[name] = new(atomic.Uint64)
	}
	for _, reason := range reasons {
		e.counters["refused_"+reason] = new(atomic.Uint64)
	}
	e.folder.Store(&folder{})
	return e
}

func (e *Entity) count(name string) { e.counters[name].Add(1) }

// reload takes the folder's content if it has changed and is usable.
func (e *Entity) reload() (changed bool, err error) {
	dir := e.config.Dir
	files, err := readFiles(dir)
	if err != nil || e.files != nil && maps.Equal(files, e.files) {
		return false, err
	}
	f, err := parseFolder(dir, files)
	switch {
	case err != nil:
		return false, err
	case e.config.Signs && len(f.tickets) == 0:
		return false, fmt.Errorf("%s holds no ticket with its key (NAME.cert and NAME.key); tilecast pki init makes one", dir)
	case e.config.Policy != Off && !f.hasRoot():
		return false, fmt.Errorf("%s holds no root certificate (*.cert or *.oer) to verify against; add one, or set --pki-policy off", dir)
	}
	e.files = files
	e.folder.Store(f)
	return true, nil
}

// poll runs off the path of a warning, which therefore never waits for the disk.
func (e *Entity) poll(ctx context.Context) {
	if ctx.Err() != nil {
		return
	}
	e.watch.Lock()
	defer e.watch.Unlock()
	defer e.config.Clock.AfterFunc(reloadInterval, func() { e.poll(ctx) })

	log, now := e.config.Log, e.config.Clock.Now()
	changed, err := e.reload()
	if changed {
		e.count("reloaded")
		e.nextAlert = now
		log.Info("certificates reloaded", "folder", e.config.Dir)
	}
	if err != nil && (e.reloadError == nil || err.Error() != e.reloadError.Error()) {
		e.count("reload_failed")
		log.Error("certificates not reloaded; the earlier ones stay in use", "error", err)
	}
	e.reloadError = err

	if left, signs := e.ExpiresIn(); !signs || left > expiryWarning || now.Before(e.nextAlert) {
		return
	} else if left > 0 {
		e.nextAlert = now.Add(min(time.Hour, left))
		log.Warn("the last ticket expires soon", "folder", e.config.Dir, "in", left.Round(time.Second).String())
		return
	}
	e.nextAlert = now.Add(time.Minute)
	log.Error("nothing can be sent", "error", e.folder.Load().noTicket(now))
}

// Signer returns what the router signs with: nil if security is off. It never
// lets a packet pass unsigned.
func (e *Entity) Signer() router.Signer {
	if e == nil {
		return nil
	}
	return e
}

// Verifier returns what the router opens envelopes with. It checks nothing if
// security or the policy is off.
func (e *Entity) Verifier() router.Verifier {
	if e == nil || e.config.Policy == Off {
		return opener{}
	}
	return e
}

// Strict reports whether only verified packets may be delivered or relayed.
func (e *Entity) Strict() bool { return e != nil && e.config.Policy == Strict }

// ExpiresIn returns the time until no ticket is valid, which is negative once the
// last has expired. It returns false if the station has no ticket at all.
func (e *Entity) ExpiresIn() (time.Duration, bool) {
	if e == nil || len(e.folder.Load().tickets) == 0 {
		return 0, false
	}
	now := e.config.Clock.Now()
	return e.folder.Load().coveredUntil(now).Sub(now), true
}

// Health returns an error if the station is meant to sign and cannot.
func (e *Entity) Health() error {
	if e == nil || !e.config.Signs {
		return nil
	}
	if left, _ := e.ExpiresIn(); left > 0 {
		return nil
	}
	return e.folder.Load().noTicket(e.config.Clock.Now())
}

// ResignAfter returns how long a DENM signed now may be served before it has to
// be signed anew: well before it is stale, and no later than its ticket ends. It
// is 0 if security is off.
func (e *Entity) ResignAfter() time.Duration {
	if e == nil {
		return 0
	}
	now, after := e.config.Clock.Now(), min(e.config.MaxDENMAge, defaultMaxDENMAge)*2/5
	for _, t := range e.folder.Load().tickets {
		if t.validAt(now) {
			after = min(after, t.end.Sub(now))
		}
	}
	return max(after, time.Second)
}

// Counters returns what has happened so far, by name.
func (e *Entity) Counters() map[string]uint64 {
	if e == nil {
		return nil
	}
	counts := map[string]uint64{"certificates_evicted": e.peers.evicted()}
	for name, counter := range e.counters {
		counts[name] = counter.Load()
	}
	return counts
}
