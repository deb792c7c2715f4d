package station

import (
	"errors"
	"fmt"
	"sync"

	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// unchecked opens envelopes where no trust is configured: series cars sign all
// that they send, so a station that could not would hear nothing.
type unchecked struct{}

func (unchecked) Verify(envelope []byte) ([]byte, router.Verification) {
	var opened security.Envelope
	err := opened.Parse(envelope)
	reason := "malformed"
	switch {
	case err == nil:
		return opened.Payload, router.Verification{Trust: router.Unverified, Generated: opened.GenerationTime()}
	case errors.Is(err, security.ErrOldEnvelope):
		reason = "old_envelope"
	case errors.Is(err, security.ErrEncrypted):
		reason = "encrypted"
	}
	return nil, router.Verification{Trust: router.Refused, Reason: reason}
}

// Accept takes in a packet that came by another path than the radio, as the
// router's Accept does, and reads its CAM, DENM or CPM as if it had been heard. It
// keeps packet, which must not change afterwards. OnPacket is not called.
func (s *Station) Accept(packet []byte) (router.Indication, error) {
	in, err := s.Router.Accept(packet)
	if err == nil {
		err = s.read(&in)
	}
	return in, err
}

func (s *Station) hear(in router.Indication) {
	_ = s.read(&in) // counted, and the packet may still be of use to OnPacket
	if s.config.OnPacket != nil {
		s.config.OnPacket(in)
	}
}

func (s *Station) read(in *router.Indication) error {
	switch in.BTP.DestinationPort {
	case btp.PortCAM:
		return s.readCAM(in)
	case btp.PortCPM:
		return s.readCPM(in)
	case btp.PortDENM:
		if !s.config.SkipDENMs {
			return s.readDENM(in)
		}
	}
	return nil
}

func originOf(in *router.Indication) ldm.Origin {
	return ldm.Origin{Radio: in.Radio, Trust: in.Verification.Trust}
}

// cams are decoded into again and again, by all the stations of a process.
var cams = sync.Pool{New: func() any { return new(its.CAM) }}

func (s *Station) readCAM(in *router.Indication) error {
	cam := cams.Get().(*its.CAM)
	defer cams.Put(cam)
	if err := cam.Decode(in.Payload); err != nil {
		s.badCAMs.Add(1)
		return fmt.Errorf("CAM: %w", err)
	}
	if other, updated := s.LDM.AddCAM(cam, originOf(in)); updated && s.config.OnCAM != nil {
		s.config.OnCAM(other)
	}
	return nil
}

var cpms = sync.Pool{New: func() any { return new(cpm.Message) }}

func (s *Station) readCPM(in *router.Indication) error {
	m := cpms.Get().(*cpm.Message)
	defer cpms.Put(m)
	if err := m.Decode(in.Payload); err != nil {
		s.badCPMs.Add(1)
		return fmt.Errorf("CPM: %w", err)
	}
	if s.config.TakesCPM != nil && !s.config.TakesCPM(m, in) {
		return nil
	}
	if news := s.LDM.Objects.Add(m, originOf(in)); len(news) > 0 && s.config.OnObjects != nil {
		s.config.OnObjects(news, *in)
	}
	return nil
}

// Parse reads a recorded packet as far as its BTP payload, which aliases it. It
// opens a signed one without a check.
func Parse(packet []byte) (router.Indication, error) {
	in := router.Indication{Raw: packet}
	p := &in.Packet
	if err := p.UnmarshalBinary(packet); err != nil {
		return in, err
	}
	if p.Basic.Secured {
		body, err := security.Open(p.Envelope)
		if err == nil {
			err = p.UnmarshalBody(body)
		}
		if err != nil {
			return in, err
		}
		in.Verification.Trust = router.Unverified
	}
	var err error
	if in.Payload = p.Payload; len(p.Payload) > 0 && (p.Common.NextHeader == geonet.BTPA || p.Common.NextHeader == geonet.BTPB) {
		in.BTP, in.Payload, err = btp.Parse(btp.Type(p.Common.NextHeader), p.Payload)
	}
	return in, err
}
