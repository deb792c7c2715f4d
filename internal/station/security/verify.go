package security

import (
	"bytes"
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// opener opens envelopes and checks nothing.
type opener struct{}

func (opener) Verify(secured []byte) ([]byte, router.Verification) {
	var envelope Envelope
	if err := envelope.Parse(secured); err != nil {
		return nil, router.Verification{Trust: router.Refused, Reason: reasonOf(err)}
	}
	if envelope.Signed() == nil {
		return envelope.Payload, router.Verification{Trust: router.Unsigned}
	}
	return envelope.Payload, router.Verification{Trust: router.Unverified, Generated: envelope.GenerationTime()}
}

func reasonOf(parseError error) string {
	if errors.Is(parseError, ErrOldEnvelope) || errors.Is(parseError, ErrEncrypted) {
		return ReasonUnsupported
	}
	return ReasonMalformed
}

// Verify opens an envelope and judges it. The body aliases secured, and is
// returned even if it is refused: the policy is the caller's to apply.
func (e *Entity) Verify(secured []byte) (body []byte, v router.Verification) {
	var envelope Envelope
	if err := envelope.Parse(secured); err != nil {
		v.Reason = reasonOf(err)
	} else if envelope.Signed() == nil {
		return envelope.Payload, router.Verification{Trust: router.Unsigned}
	} else {
		v.Generated = envelope.GenerationTime()
		v.Reason = e.judge(&envelope, &v)
	}
	if v.Reason != "" {
		v.Trust = router.Refused
		e.count("refused_" + v.Reason)
	} else {
		v.Trust = router.Verified
		e.count("verified")
	}
	return envelope.Payload, v
}

// judge says why it refuses a signed envelope, and notes in v what it learns of the signer.
func (e *Entity) judge(envelope *Envelope, v *router.Verification) (reason string) {
	data := envelope.Signed()
	header := &data.TbsData.HeaderInfo
	id, c, reason := e.authenticate(data)
	v.Certificate = id
	if reason == ReasonUnknownSigner {
		e.peers.want(id)
	}
	if reason != "" {
		return reason
	}
	now := e.config.Clock.Now()
	late := e.freshness(header, now)
	if late == "" {
		if c.incomplete {
			e.peers.want(c.certificates[len(c.certificates)-1].issuerID())
		}
		if header.InlineP2pcdRequest.Present {
			e.peers.asked(header.InlineP2pcdRequest.Value, e.folder.Load())
		}
	}
	if reason = e.vouch(c, envelope); reason != "" {
		return reason
	}
	_, end := c.period()
	if !now.Before(end.Add(leapTolerance)) {
		return ReasonExpired
	}
	if late == "" {
		v.Expires, v.Roadside = end, c.certificates[0].roadside()
	}
	return late
}

// authenticate checks a signature against its signer's certificate, and returns
// that certificate's chain.
func (e *Entity) authenticate(data *ieee1609.SignedData) (id [8]byte, c *chain, reason string) {
	f := e.folder.Load()
	s, id, reason := e.findSigner(&data.Signer, f)
	if reason != "" {
		return id, nil, reason
	}
	if !s.signed(data) {
		return id, nil, ReasonBadSignature
	}
	lookUp := func(id [8]byte) *Certificate {
		if c := f.authority(id); c != nil {
			return c
		}
		return e.peers.authority(id)
	}
	if supplied := &data.TbsData.HeaderInfo.RequestedCertificate; supplied.Present {
		e.learn(&supplied.Value, lookUp)
	}
	v := s.verdict.Load()
	if v == nil || v.folder != f || v.incomplete && lookUp(v.certificates[len(v.certificates)-1].issuerID()) != nil {
		v = &verdict{buildChain(s.Certificate, lookUp), f}
		s.verdict.Store(v)
	}
	e.peers.keep(s, v.reason == "")
	return id, &v.chain, ""
}

func (e *Entity) findSigner(named *ieee1609.SignerIdentifier, f *folder) (s *signer, id [8]byte, reason string) {
	switch {
	case named.Choice == ieee1609.SignerIdentifierDigest:
		id = named.Digest
		if s = e.peers.signer(id); s != nil {
			return s, id, ""
		}
		if c := f.others[id]; c != nil {
			return &signer{Certificate: c}, id, ""
		}
		return nil, id, ReasonUnknownSigner
	case named.Choice != ieee1609.SignerIdentifierCertificate:
		return nil, id, ReasonUnsupported
	case len(named.Certificate) != 1:
		return nil, id, ReasonMalformed
	}
	fields := &named.Certificate[0]
	encoded, err := canonical(fields)
	if err != nil {
		return nil, id, ReasonMalformed
	}
	id = idOf(hashCertificate(fields, encoded))
	if s = e.peers.signer(id); s != nil && bytes.Equal(s.Bytes(), encoded) {
		return s, id, ""
	}
	c, err := newCertificate(fields)
	if err != nil || c.unusable != nil {
		return nil, id, ReasonUnsupported
	}
	return &signer{Certificate: c}, id, ""
}

// learn keeps an authority that a CAM supplies, if it leads to a root. A root is
// never learned.
func (e *Entity) learn(fields *ieee1609.CertificateBase, lookUp func([8]byte) *Certificate) {
	c, err := newCertificate(fields)
	if err != nil || c.unusable != nil || !c.issues() || c.selfSigned() {
		return
	}
	isNew := lookUp(c.ID) == nil && buildChain(c, lookUp).reason == ""
	if e.peers.heard(c, isNew); isNew {
		e.count("authorities_learned")
	}
}

// vouch says why the chain did not allow the message when it was signed.
func (e *Entity) vouch(c *chain, envelope *Envelope) (reason string) {
	if c.reason != "" {
		return c.reason
	}
	header := &envelope.Signed().TbsData.HeaderInfo
	var packet geonet.Packet
	if packet.UnmarshalBody(envelope.Payload) != nil || !header.GenerationTime.Present ||
		header.Psid == psidDENM && !header.GenerationLocation.Present {
		return ReasonMalformed
	}
	// Without this, a ticket for CAMs could send a DENM by calling it a CAM.
	transport, message, err := btp.Parse(btp.Type(packet.Common.NextHeader), packet.Payload)
	if psid, listed := psidOf(transport.DestinationPort); err == nil && listed && psid != header.Psid {
		return ReasonUnauthorised
	}
	claimed, err := claimOf(header.Psid, message)
	if err != nil {
		return ReasonMalformed
	}
	if at := &header.GenerationLocation; at.Present {
		claimed.position = positionOf(at.Value.Latitude, at.Value.Longitude)
	} else if !claimed.position.Present && packet.Source.Valid() {
		claimed.position.Set(packet.Source.Position())
	}
	return c.refuses(claimed, fromTime64(header.GenerationTime.Value), e.config.Countries)
}

func (e *Entity) freshness(header *ieee1609.HeaderInfo, now time.Time) (reason string) {
	limit := e.config.MaxDENMAge
	if header.Psid == psidCAM || header.Psid == psidCPM {
		limit = e.config.MaxCAMAge
	}
	switch age := now.Sub(fromTime64(header.GenerationTime.Value)); {
	case age > limit+leapTolerance, header.ExpiryTime.Present && now.Sub(fromTime64(header.ExpiryTime.Value)) > leapTolerance:
		return ReasonStale
	case age < -leapTolerance-time.Second:
		return ReasonFuture
	}
	return ""
}

// Inspection is the verdict on a recorded packet, in which its age plays no part.
type Inspection struct {
	// Signature is "valid", "invalid", "unknown-signer" or "unsigned".
	Signature string
	// Chain is set if the signature is valid: "trusted", "unknown-issuer", or why
	// the packet would have been refused when it was signed, as in "out-of-region".
	Chain string
}

// Inspect judges a recorded packet. It remembers certificates, for the later
// packets that carry only a digest.
func (e *Entity) Inspect(envelope *Envelope) Inspection {
	data := envelope.Signed()
	if data == nil {
		return Inspection{Signature: "unsigned"}
	}
	_, c, reason := e.authenticate(data)
	switch {
	case reason == ReasonUnknownSigner || reason == ReasonUnsupported && data.Signer.Choice != ieee1609.SignerIdentifierCertificate:
		return Inspection{Signature: "unknown-signer"}
	case reason != "":
		return Inspection{Signature: "invalid"}
	case c.incomplete:
		return Inspection{"valid", "unknown-issuer"}
	}
	return Inspection{"valid", strings.ReplaceAll(cmp.Or(e.vouch(c, envelope), "trusted"), "_", "-")}
}
