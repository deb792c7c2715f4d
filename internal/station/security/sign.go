package security

import (
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/geo"
)

var (
	// ErrNoTicket means that no ticket is valid now.
	ErrNoTicket = errors.New("no valid ticket")
	// ErrNotPermitted means that no valid ticket allows this message, here.
	ErrNotPermitted = errors.New("not permitted")
)

const (
	envelopeVersion = 3
	// seaLevel is an Elevation of 0 m, which counts decimetres from -409.6 m. The
	// type has no value for "unknown" in this version.
	seaLevel = 4096
)

// Sign appends the envelope around body, by the profile of its port (TS 103 097
// clause 7.1). Where about has no position, the message's own is taken.
func (e *Entity) Sign(dst, body []byte, about router.Subject) ([]byte, error) {
	signed, err := e.sign(dst, body, about)
	if err != nil {
		e.count("sign_failed")
		return dst, fmt.Errorf("cannot sign: %w", err)
	}
	e.count("signed")
	return signed, nil
}

func (e *Entity) sign(dst, body []byte, about router.Subject) ([]byte, error) {
	psid, _ := psidOf(about.Port)
	claimed, err := claimOf(psid, about.Payload)
	if err != nil {
		return nil, err
	}
	if psid != psidCAM && about.Position != (geo.Position{}) && about.Position.Validate() == nil {
		claimed.position.Set(about.Position)
	}
	now := e.config.Clock.Now()
	t, err := e.events.ticketFor(e.folder.Load(), claimed, now, e.config.Countries)
	if err != nil {
		return nil, err
	}

	header, whole := ieee1609.HeaderInfo{Psid: psid, GenerationTime: ieee1609.Some(time64(now))}, true
	switch psid {
	case psidDENM:
		at := locationOf(claimed.position.Value)
		header.GenerationLocation = ieee1609.Some(ieee1609.ThreeDLocation{Latitude: at.Latitude, Longitude: at.Longitude, Elevation: seaLevel})
	case psidCAM:
		whole = e.peers.nextCAM(&header, t, now)
		e.counters["certificates_requested"].Add(uint64(len(header.InlineP2pcdRequest.Value)))
		if header.RequestedCertificate.Present {
			e.count("certificates_supplied")
		}
	}
	return t.seal(dst, body, &header, whole)
}

// seal appends signed data. It is put together from its parts, so that what is
// signed is encoded once and the certificate not at all.
func (t *ticket) seal(dst, body []byte, header *ieee1609.HeaderInfo, whole bool) ([]byte, error) {
	const tagSignedData, tagDigest, tagCertificate = 0x81, 0x80, 0x81
	inner := ieee1609.Ieee1609Dot2Data{ProtocolVersion: envelopeVersion}
	inner.Content.Choice, inner.Content.UnsecuredData = ieee1609.Ieee1609Dot2ContentUnsecuredData, body
	toBeSigned := ieee1609.ToBeSignedData{Payload: ieee1609.SignedDataPayload{Data: &inner}, HeaderInfo: *header}

	dst = append(dst, envelopeVersion, tagSignedData, byte(t.curve.hashID()))
	start := len(dst)
	dst, err := toBeSigned.AppendOER(dst)
	if err != nil {
		return nil, err
	}
	signature, err := t.curve.sign(t.private, dst[start:], t.hash)
	if err != nil {
		return nil, err
	}
	if whole {
		dst = append(append(dst, tagCertificate, 1, 1), t.Bytes()...) // a quantity of one, in one octet
	} else {
		dst = append(append(dst, tagDigest), t.ID[:]...)
	}
	return signature.AppendOER(dst)
}

// ticketFor returns the newest ticket with which receivers would accept the claim.
func (f *folder) ticketFor(claimed claim, now time.Time, countries []uint16) (*ticket, error) {
	var refusal error
	for _, t := range f.tickets {
		if !t.validAt(now) {
			continue
		}
		if t.chain.refuses(claimed, now, countries) == "" {
			return t, nil
		}
		why := t.permits(claimed)
		if why == nil {
			why = errors.New("the station is outside its region")
		} else if refusal != nil {
			continue
		}
		refusal = fmt.Errorf("%w by ticket %X: %w", ErrNotPermitted, t.ID, why)
	}
	if refusal == nil {
		refusal = f.noTicket(now)
	}
	return nil, refusal
}

// noTicket explains why no ticket is valid.
func (f *folder) noTicket(now time.Time) error {
	if len(f.tickets) == 0 {
		return fmt.Errorf("%w: the folder holds none with its key", ErrNoTicket)
	}
	if ended := f.coveredUntil(now); ended.Before(now) || !f.tickets[0].end.After(now) {
		return fmt.Errorf("%w: the last expired at %s; put a new one in the folder", ErrNoTicket, ended.Format(time.RFC3339))
	}
	first := f.tickets[len(f.tickets)-1]
	return fmt.Errorf("%w: the first starts at %s; is the clock right?", ErrNoTicket, first.start.Format(time.RFC3339))
}
