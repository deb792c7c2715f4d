package security

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tilecast/tilecast/internal/station/recent"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

const (
	maxTrusted     = 8192
	maxUntrusted   = 1024 // apart, so that made-up certificates evict no real one
	maxAuthorities = 256
	maxRequests    = 8 // in one CAM, and waiting for an answer

	// certificateInterval is how often a CAM carries the whole ticket (TS 103 097
	// clause 7.1.1), less the jitter of a timer that ticks once a second.
	certificateInterval = time.Second - 50*time.Millisecond
)

// signer is another station's ticket.
type signer struct {
	*Certificate
	verdict atomic.Pointer[verdict]
}

// verdict is a chain, and the folder whose roots it was held against.
type verdict struct {
	chain
	folder *folder
}

// peers is what has been learned from other stations, and what they are owed.
// The tables have no clock: an entry stays until it is the least recently used.
type peers struct {
	mu                 sync.Mutex
	trusted, untrusted *recent.Table[[8]byte, *signer]
	authorities        *recent.Table[[8]byte, *Certificate]

	wanted  ieee1609.SequenceOfHashedId3 // to ask for in the next CAM
	owed    []*Certificate               // authorities that others asked for
	shown   *ticket                      // last sent whole in a CAM; nil to send it again
	shownAt time.Time
}

func newPeers() *peers {
	const forever = 1 << 62
	return &peers{
		trusted:     recent.New[[8]byte, *signer](maxTrusted, forever),
		untrusted:   recent.New[[8]byte, *signer](maxUntrusted, forever),
		authorities: recent.New[[8]byte, *Certificate](maxAuthorities, forever),
	}
}

func shortID(id [8]byte) ieee1609.HashedId3 { return ieee1609.HashedId3(id[5:]) }

func (p *peers) signer(id [8]byte) *signer {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, table := range [...]*recent.Table[[8]byte, *signer]{p.trusted, p.untrusted} {
		if s := table.Get(id, 0); s != nil {
			return *s
		}
	}
	return nil
}

// keep remembers a signer whose signature was good. A new, trusted one does not
// know this station either, so the next CAM shows it the ticket.
func (p *peers) keep(s *signer, trusted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	table := p.untrusted
	if trusted {
		table = p.trusted
	}
	slot, isNew := table.Touch(s.ID, 0)
	if *slot = s; isNew && trusted {
		p.shown = nil
	}
	p.received(s.ID)
}

func (p *peers) received(id [8]byte) {
	p.wanted = slices.DeleteFunc(p.wanted, func(wanted ieee1609.HashedId3) bool { return wanted == shortID(id) })
}

func (p *peers) authority(id [8]byte) *Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := p.authorities.Get(id, 0); c != nil {
		return *c
	}
	return nil
}

// heard notes an authority that another station has supplied, so that this one
// need not. It keeps it if learn is set.
func (p *peers) heard(c *Certificate, learn bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if learn {
		slot, _ := p.authorities.Touch(c.ID, 0)
		*slot = c
	}
	p.received(c.ID)
	p.owed = slices.DeleteFunc(p.owed, func(owed *Certificate) bool { return owed.ID == c.ID })
}

// want asks for a certificate in the next CAM. The newest wishes win.
func (p *peers) want(id [8]byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.received(id)
	p.wanted = append(p.wanted, shortID(id))
	p.wanted = slices.Delete(p.wanted, 0, max(0, len(p.wanted)-maxRequests))
}

// asked notes what another station's CAM asks for.
func (p *peers) asked(requests ieee1609.SequenceOfHashedId3, f *folder) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.shown != nil && slices.Contains(requests, shortID(p.shown.ID)) {
		p.shown = nil
	}
	for id, c := range f.authorities {
		if !c.selfSigned() && slices.Contains(requests, shortID(id)) && !slices.Contains(p.owed, c) && len(p.owed) < maxRequests {
			p.owed = append(p.owed, c)
		}
	}
}

// nextCAM fills in the requests and the answer of a CAM, and reports whether it
// carries the whole ticket. No CAM carries two certificates, so one that is due
// for its ticket supplies the authority only if that has been sent before:
// otherwise a station with one CAM a second would never answer.
func (p *peers) nextCAM(header *ieee1609.HeaderInfo, t *ticket, now time.Time) (whole bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.wanted) > 0 {
		header.InlineP2pcdRequest, p.wanted = ieee1609.Some(p.wanted), nil
	}
	since := now.Sub(p.shownAt)
	if len(p.owed) > 0 && p.shown == t && since >= 0 && since < 3*certificateInterval/2 {
		header.RequestedCertificate, p.owed = ieee1609.Some(p.owed[0].fields), p.owed[1:]
		return false
	}
	if whole = p.shown != t || since < 0 || since >= certificateInterval; whole {
		p.shown, p.shownAt = t, now
	}
	return whole
}

func (p *peers) evicted() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.trusted.Evicted() + p.untrusted.Evicted() + p.authorities.Evicted()
}
