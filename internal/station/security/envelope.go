// Package security signs and verifies GeoNetworking packets as ETSI TS 103 097
// v1.3.1 profiles IEEE 1609.2.
package security

import (
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

var (
	// ErrOldEnvelope is the envelope that came before IEEE 1609.2's.
	ErrOldEnvelope = errors.New("security envelope version 2 (TS 103 097 v1.2.1) is not supported")
	// ErrEncrypted is an envelope that only its addressee can open.
	ErrEncrypted = errors.New("the packet is encrypted")
)

// Envelope is a secured packet, opened but not verified. It aliases the bytes
// that it was read from.
type Envelope struct {
	// Payload is the packet from its common header on.
	Payload []byte
	// Length is the envelope's size, without what trails it in the frame.
	Length int
	data   ieee1609.Ieee1609Dot2Data
}

// Parse reads the envelope that follows a basic header whose next header is
// "secured packet".
func (e *Envelope) Parse(secured []byte) error {
	e.Payload, e.Length = nil, 0
	if len(secured) > 0 && secured[0] == 2 {
		return ErrOldEnvelope
	}
	rest, err := e.data.UnmarshalOER(secured)
	if err != nil {
		return fmt.Errorf("security envelope: %w", err)
	}
	e.Length = len(secured) - len(rest)
	content := &e.data.Content
	if signed := e.Signed(); signed != nil && signed.TbsData.Payload.Data != nil {
		content = &signed.TbsData.Payload.Data.Content
	}
	switch content.Choice {
	case ieee1609.Ieee1609Dot2ContentUnsecuredData:
		e.Payload = content.UnsecuredData
		return nil
	case ieee1609.Ieee1609Dot2ContentEncryptedData:
		return ErrEncrypted
	}
	return errors.New("the security envelope holds no packet")
}

// Signed returns the signed data, or nil if the envelope has no signature.
func (e *Envelope) Signed() *ieee1609.SignedData {
	if e.data.Content.Choice != ieee1609.Ieee1609Dot2ContentSignedData {
		return nil
	}
	return &e.data.Content.SignedData
}

// GenerationTime returns when the envelope says it was signed, or the zero time.
func (e *Envelope) GenerationTime() time.Time {
	if data := e.Signed(); data != nil && data.TbsData.HeaderInfo.GenerationTime.Present {
		return fromTime64(data.TbsData.HeaderInfo.GenerationTime.Value)
	}
	return time.Time{}
}

// Signer returns the HashedId8 of the signer's certificate if the envelope names
// one, and whether it carries the whole certificate.
func (e *Envelope) Signer() (id [8]byte, whole, ok bool) {
	signer := &e.data.Content.SignedData.Signer
	if len(signer.Certificate) == 0 {
		return signer.Digest, false, signer.Choice == ieee1609.SignerIdentifierDigest
	}
	encoded, err := canonical(&signer.Certificate[0])
	return idOf(hashCertificate(&signer.Certificate[0], encoded)), true, err == nil
}

// Open returns the packet in an envelope, from its common header on, without
// verifying anything. The result aliases secured.
func Open(secured []byte) (payload []byte, err error) {
	var e Envelope
	err = e.Parse(secured)
	return e.Payload, err
}
