package security

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// crypto/x509 knows no brainpool curve, so the two containers of a key are read here.

// sec1Key is ECPrivateKey of RFC 5915, without the optional fields that follow.
type sec1Key struct {
	Version int
	Scalar  []byte
}

// pkcs8Key is PrivateKeyInfo of RFC 5208.
type pkcs8Key struct {
	Version   int
	Algorithm struct{ Kind, Curve asn1.ObjectIdentifier }
	Key       []byte
}

var oidECPublicKey = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}

// newKey returns a key, its public point, and the key as PKCS #8 in PEM.
//
//nolint:staticcheck // crypto/ecdsa gives a brainpool key only as numbers
func (c *curve) newKey() (key *ecdsa.PrivateKey, public point, file []byte, err error) {
	if key, err = ecdsa.GenerateKey(c.get(), rand.Reader); err != nil {
		return nil, point{}, nil, err
	}
	var info pkcs8Key
	info.Algorithm.Kind, info.Algorithm.Curve = oidECPublicKey, c.oid
	if info.Key, err = asn1.Marshal(sec1Key{1, c.bytes(key.D)}); err != nil {
		return nil, point{}, nil, err
	}
	der, err := asn1.Marshal(info)
	return key, point{evenY + form(key.Y.Bit(0)), c.bytes(key.X)}, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// parseKey reads the private key of a certificate: PKCS #8 or SEC 1 in PEM or
// DER, or the bare number as bytes or hex.
//
//nolint:staticcheck // crypto/ecdsa takes a brainpool key only as numbers
func parseKey(file []byte, of *Certificate) (*ecdsa.PrivateKey, error) {
	scalar, err := keyScalar(file, of.curve.size())
	if err != nil {
		return nil, err
	}
	key := &ecdsa.PrivateKey{PublicKey: *of.key, D: new(big.Int).SetBytes(scalar)}
	if key.D.Sign() > 0 && key.D.Cmp(key.Params().N) < 0 {
		if x, y := key.ScalarBaseMult(scalar); x.Cmp(key.X) == 0 && y.Cmp(key.Y) == 0 {
			return key, nil
		}
	}
	return nil, fmt.Errorf("this is not the key of certificate %X", of.ID)
}

func keyScalar(file []byte, size int) ([]byte, error) {
	if len(file) == size {
		return file, nil
	}
	if scalar, ok := fromHex(file); ok && len(scalar) == size {
		return scalar, nil
	}
	der := file
	text, _ := textfile.Decode(file)
	if bytes.Contains(text, []byte("ENCRYPTED")) {
		return nil, errors.New("the key is encrypted: write it without a password, with openssl pkey")
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			der = block.Bytes
		}
	}
	var info pkcs8Key
	if _, err := asn1.Unmarshal(der, &info); err == nil {
		der = info.Key
	}
	var key sec1Key
	if _, err := asn1.Unmarshal(der, &key); err != nil {
		return nil, fmt.Errorf("not a private key: expected PKCS #8 or SEC 1 in PEM or DER, or %d bytes, raw or in hex", size)
	}
	return key.Scalar, nil
}

// fromHex reads a file of nothing but hex digits and white space.
func fromHex(file []byte) ([]byte, bool) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, false
	}
	data, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	return data, err == nil && len(data) > 0
}
