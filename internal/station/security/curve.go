package security

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"

	"github.com/ProtonMail/go-crypto/brainpool"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

// curve is a signature algorithm of IEEE 1609.2 clause 5.3.1.
type curve struct {
	name      string
	get       func() elliptic.Curve
	oid       asn1.ObjectIdentifier
	hash      crypto.Hash
	key       ieee1609.PublicVerificationKeyChoice
	signature ieee1609.SignatureChoice
}

var curves = []*curve{
	{
		"nistP256", elliptic.P256, asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}, crypto.SHA256,
		ieee1609.PublicVerificationKeyEcdsaNistP256, ieee1609.SignatureEcdsaNistP256Signature,
	}, {
		"brainpoolP256r1", brainpool.P256r1, asn1.ObjectIdentifier{1, 3, 36, 3, 3, 2, 8, 1, 1, 7}, crypto.SHA256,
		ieee1609.PublicVerificationKeyEcdsaBrainpoolP256r1, ieee1609.SignatureEcdsaBrainpoolP256r1Signature,
	}, {
		"brainpoolP384r1", brainpool.P384r1, asn1.ObjectIdentifier{1, 3, 36, 3, 3, 2, 8, 1, 1, 11}, crypto.SHA384,
		ieee1609.PublicVerificationKeyEcdsaBrainpoolP384r1, ieee1609.SignatureEcdsaBrainpoolP384r1Signature,
	},
}

func curveNamed(name string) (*curve, error) {
	for _, c := range curves {
		if c.name == name || name == "" {
			return c, nil
		}
	}
	return nil, fmt.Errorf("curve %q is not nistP256, brainpoolP256r1 or brainpoolP384r1", name)
}

// size is the bytes of a coordinate, which for these curves is that of the hash.
func (c *curve) size() int { return c.hash.Size() }

func (c *curve) hashID() ieee1609.HashAlgorithm {
	if c.hash == crypto.SHA384 {
		return ieee1609.HashAlgorithmSha384
	}
	return ieee1609.HashAlgorithmSha256
}

func (c *curve) appendHash(b, data []byte) []byte {
	if c.hash == crypto.SHA384 {
		sum := sha512.Sum384(data)
		return append(b, sum[:]...)
	}
	sum := sha256.Sum256(data)
	return append(b, sum[:]...)
}

// digest is what ECDSA signs: Hash(Hash(data) || Hash(signer's certificate)).
func (c *curve) digest(data, signerHash []byte) []byte {
	both := append(c.appendHash(make([]byte, 0, 2*sha512.Size384), data), signerHash...)
	return c.appendHash(nil, both)
}

// form is how a point is written. Both sizes of point number their forms alike.
type form = ieee1609.EccP256CurvePointChoice

const (
	xOnly        = ieee1609.EccP256CurvePointXOnly
	evenY        = ieee1609.EccP256CurvePointCompressedY0
	oddY         = ieee1609.EccP256CurvePointCompressedY1
	uncompressed = ieee1609.EccP256CurvePointUncompressedP256
)

// point is a point of either size in its compressed or x-only form. x is nil for
// the form "fill".
type point struct {
	form form
	x    []byte
}

func read256(p *ieee1609.EccP256CurvePoint) point {
	return pointOf(p.Choice, p.XOnly[:], p.CompressedY0[:], p.CompressedY1[:], p.UncompressedP256.X[:], p.UncompressedP256.Y[:])
}

func read384(p *ieee1609.EccP384CurvePoint) point {
	return pointOf(form(p.Choice), p.XOnly[:], p.CompressedY0[:], p.CompressedY1[:], p.UncompressedP384.X[:], p.UncompressedP384.Y[:])
}

func pointOf(f form, only, even, odd, x, y []byte) point {
	switch f {
	case xOnly:
		return point{f, only}
	case evenY:
		return point{f, even}
	case oddY:
		return point{f, odd}
	case uncompressed:
		return point{evenY + form(y[len(y)-1]&1), x}
	}
	return point{form: f}
}

func (p point) as256() (out ieee1609.EccP256CurvePoint) {
	out.Choice = p.form
	copy(read256(&out).x, p.x)
	return out
}

func (p point) as384() (out ieee1609.EccP384CurvePoint) {
	out.Choice = ieee1609.EccP384CurvePointChoice(p.form)
	copy(read384(&out).x, p.x)
	return out
}

// readKey returns a key's curve and point, or nil for an unknown algorithm.
func readKey(key *ieee1609.PublicVerificationKey) (*curve, point) {
	switch key.Choice {
	case curves[0].key:
		return curves[0], read256(&key.EcdsaNistP256)
	case curves[1].key:
		return curves[1], read256(&key.EcdsaBrainpoolP256r1)
	case curves[2].key:
		return curves[2], read384(&key.EcdsaBrainpoolP384r1)
	}
	return nil, point{}
}

func (c *curve) writeKey(p point) ieee1609.PublicVerificationKey {
	key := ieee1609.PublicVerificationKey{Choice: c.key}
	switch c {
	case curves[0]:
		key.EcdsaNistP256 = p.as256()
	case curves[1]:
		key.EcdsaBrainpoolP256r1 = p.as256()
	default:
		key.EcdsaBrainpoolP384r1 = p.as384()
	}
	return key
}

// readSignature returns a signature's curve, or nil for an unknown algorithm. Of
// a point given for r only x counts (clause 6.3.29).
func readSignature(signature *ieee1609.Signature) (c *curve, r point, s []byte) {
	switch signature.Choice {
	case curves[0].signature:
		return curves[0], read256(&signature.EcdsaNistP256Signature.RSig), signature.EcdsaNistP256Signature.SSig[:]
	case curves[1].signature:
		return curves[1], read256(&signature.EcdsaBrainpoolP256r1Signature.RSig), signature.EcdsaBrainpoolP256r1Signature.SSig[:]
	case curves[2].signature:
		return curves[2], read384(&signature.EcdsaBrainpoolP384r1Signature.RSig), signature.EcdsaBrainpoolP384r1Signature.SSig[:]
	}
	return nil, point{}, nil
}

func (c *curve) writeSignature(r, s []byte) ieee1609.Signature {
	signature, x := ieee1609.Signature{Choice: c.signature}, point{xOnly, r}
	switch c {
	case curves[0]:
		signature.EcdsaNistP256Signature = ieee1609.EcdsaP256Signature{RSig: x.as256(), SSig: [32]byte(s)}
	case curves[1]:
		signature.EcdsaBrainpoolP256r1Signature = ieee1609.EcdsaP256Signature{RSig: x.as256(), SSig: [32]byte(s)}
	default:
		signature.EcdsaBrainpoolP384r1Signature = ieee1609.EcdsaP384Signature{RSig: x.as384(), SSig: [48]byte(s)}
	}
	return signature
}

func (c *curve) sign(key *ecdsa.PrivateKey, data, signerHash []byte) (ieee1609.Signature, error) {
	r, s, err := ecdsa.Sign(rand.Reader, key, c.digest(data, signerHash))
	if err != nil {
		return ieee1609.Signature{}, err
	}
	return c.writeSignature(c.bytes(r), c.bytes(s)), nil
}

func (c *curve) verify(key *ecdsa.PublicKey, data, signerHash []byte, signature *ieee1609.Signature) bool {
	used, r, s := readSignature(signature)
	if used != c {
		return false
	}
	x := new(big.Int).SetBytes(r.x)
	if r.form != xOnly {
		x.Mod(x, key.Params().N)
	}
	return ecdsa.Verify(key, c.digest(data, signerHash), x, new(big.Int).SetBytes(s))
}

func (c *curve) bytes(n *big.Int) []byte { return n.FillBytes(make([]byte, c.size())) }

// publicKey decompresses a point (SEC 1 clause 2.3.4).
//
//nolint:staticcheck // crypto/ecdsa takes a brainpool key only as coordinates
func (c *curve) publicKey(p point) (*ecdsa.PublicKey, error) {
	if p.form != evenY && p.form != oddY {
		return nil, errors.New("the public key is not a whole point")
	}
	ec := c.get()
	prime, x := ec.Params().P, new(big.Int).SetBytes(p.x)
	// The brainpool package hides a and b of y² = x³ + ax + b. But y² - x³ is a
	// straight line in x, so two points of the curve give it.
	line := func(x, y *big.Int) *big.Int { return new(big.Int).Sub(new(big.Int).Mul(y, y), cube(x)) }
	x1, y1 := ec.Params().Gx, ec.Params().Gy
	x2, y2 := ec.Double(x1, y1)
	slope := new(big.Int).Sub(line(x2, y2), line(x1, y1))
	slope.Mul(slope, new(big.Int).ModInverse(new(big.Int).Sub(x2, x1), prime))
	y := slope.Mul(slope, new(big.Int).Sub(x, x1))
	y.Add(y, line(x1, y1)).Add(y, cube(x)).Mod(y, prime)
	if x.Cmp(prime) >= 0 || y.ModSqrt(y, prime) == nil || !ec.IsOnCurve(x, y) {
		return nil, errors.New("the public key is not on its curve")
	}
	if y.Bit(0) != uint(p.form-evenY) {
		y.Sub(prime, y)
	}
	return &ecdsa.PublicKey{Curve: ec, X: x, Y: y}, nil
}

func cube(x *big.Int) *big.Int { return new(big.Int).Exp(x, big.NewInt(3), nil) }
