package security

import (
	"bytes"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

// maxCertificateBytes bounds the memory of a cached certificate. A real ticket
// takes about 200 bytes, and no packet holds more than 1,400.
const maxCertificateBytes = 4096

// Certificate is an IEEE 1609.2 certificate in its canonical form. It is immutable.
type Certificate struct {
	// ID is its HashedId8.
	ID [8]byte
	// NotBefore and NotAfter bound its validity period.
	NotBefore, NotAfter time.Time

	fields ieee1609.CertificateBase
	hash   []byte // of the whole certificate, with its own curve's hash
	curve  *curve
	key    *ecdsa.PublicKey
	// unusable says why there is no key: such a certificate can still be shown.
	unusable error
}

// ParseCertificate reads a certificate in OER, as bytes or in hex.
func ParseCertificate(file []byte) (*Certificate, error) {
	if data, ok := fromHex(file); ok {
		file = data
	}
	if bytes.Contains(file, []byte("-----BEGIN")) {
		return nil, errors.New("this is PEM, as for TLS or a private key, and not an IEEE 1609.2 certificate in OER")
	}
	var fields ieee1609.CertificateBase
	rest, err := fields.UnmarshalOER(file)
	if err != nil {
		return nil, fmt.Errorf("not an IEEE 1609.2 certificate in OER: %w", err)
	}
	if len(bytes.TrimSpace(rest)) > 0 {
		return nil, fmt.Errorf("%d bytes follow the certificate: keep each in a file of its own", len(rest))
	}
	return newCertificate(&fields)
}

// newCertificate copies decoded fields, so that the packet they came in is free.
func newCertificate(fields *ieee1609.CertificateBase) (*Certificate, error) {
	encoded, err := canonical(fields)
	if err != nil {
		return nil, err
	}
	if len(encoded) > maxCertificateBytes {
		return nil, fmt.Errorf("the certificate has %d bytes, above the limit of %d", len(encoded), maxCertificateBytes)
	}
	c := &Certificate{}
	if _, err := c.fields.UnmarshalOER(bytes.Clone(encoded)); err != nil {
		return nil, err
	}
	c.NotBefore, c.NotAfter = validity(&c.fields.ToBeSigned.ValidityPeriod)
	c.hash = hashCertificate(&c.fields, encoded)
	c.ID = idOf(c.hash)
	var public point
	if c.curve, public = readKey(&c.fields.ToBeSigned.VerifyKeyIndicator.VerificationKey); c.curve == nil || !c.fields.Signature.Present {
		c.unusable = errors.New("the certificate is implicit or of an unknown algorithm, which TS 103 097 v1.3.1 does not allow")
	} else {
		c.key, c.unusable = c.curve.publicKey(public)
	}
	return c, nil
}

func hashCertificate(fields *ieee1609.CertificateBase, encoded []byte) []byte {
	c, _ := readKey(&fields.ToBeSigned.VerifyKeyIndicator.VerificationKey)
	if c == nil {
		c = curves[0]
	}
	return c.appendHash(nil, encoded)
}

func idOf(hash []byte) [8]byte { return [8]byte(hash[len(hash)-8:]) }

// canonical returns the bytes that are hashed: keys compressed, and r as x alone
// (clause 6.4.3). Nearly always these are the bytes that were received.
func canonical(received *ieee1609.CertificateBase) ([]byte, error) {
	fields := *received
	keys := [2]ieee1609.EccP256CurvePoint{}
	encryption := &fields.ToBeSigned.EncryptionKey.Value.PublicKey
	for i, p := range []*ieee1609.EccP256CurvePoint{&encryption.EciesNistP256, &encryption.EciesBrainpoolP256r1} {
		keys[i], *p = *p, read256(p).as256()
	}
	changed := keys[0].Choice == uncompressed || keys[1].Choice == uncompressed

	key := &fields.ToBeSigned.VerifyKeyIndicator.VerificationKey
	if key.EcdsaNistP256.Choice == uncompressed || key.EcdsaBrainpoolP256r1.Choice == uncompressed || form(key.EcdsaBrainpoolP384r1.Choice) == uncompressed {
		c, public := readKey(key)
		*key, changed = c.writeKey(public), true
	}
	if c, r, s := readSignature(&fields.Signature.Value); c != nil && r.form != xOnly {
		fields.Signature.Value, changed = c.writeSignature(r.x, s), true
	}
	if !changed && received.Raw != nil {
		return received.Raw, nil
	}
	return fields.AppendOER(nil)
}

// Bytes returns the certificate in canonical OER. The caller must not change them.
func (c *Certificate) Bytes() []byte { return c.fields.Raw }

func (c *Certificate) selfSigned() bool {
	return c.fields.Issuer.Choice == ieee1609.IssuerIdentifierSelf
}

func (c *Certificate) issues() bool { return c.fields.ToBeSigned.CertIssuePermissions.Present }

func (c *Certificate) issuerID() [8]byte {
	if c.fields.Issuer.Choice == ieee1609.IssuerIdentifierSha384AndDigest {
		return c.fields.Issuer.Sha384AndDigest
	}
	return c.fields.Issuer.Sha256AndDigest
}

// signedBy checks the certificate's signature. A root's issuer is itself, and
// then the hash of nothing stands for the issuer's (clause 5.3.1).
func (c *Certificate) signedBy(issuer *Certificate) bool {
	if issuer.unusable != nil {
		return false
	}
	signerHash := issuer.hash
	if c.selfSigned() {
		signerHash = issuer.curve.appendHash(nil, nil)
	}
	return issuer.curve.verify(issuer.key, c.fields.ToBeSigned.Raw, signerHash, &c.fields.Signature.Value)
}

// signed checks the signature of a message.
func (c *Certificate) signed(data *ieee1609.SignedData) bool {
	return data.HashId == c.curve.hashID() && c.curve.verify(c.key, data.TbsData.Raw, c.hash, &data.Signature)
}
