package security

import (
	"cmp"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/durable"
	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

const (
	day = 24 * time.Hour
	// DefaultTicketValidity is how long a lab ticket lasts unless told otherwise.
	DefaultTicketValidity = 90 * day
	// A lab's root and authority start a year back, so that tests can have
	// tickets that have expired, and last ten years from now.
	labPast, labValidity = 365 * day, 11 * 365 * day
	// clockAllowance is how long before now a ticket starts, for receivers whose
	// clock is behind.
	clockAllowance = time.Minute
)

// TicketRequest describes a lab ticket. Its zero value is a vehicle's ticket for
// every cause, everywhere, from now on.
type TicketRequest struct {
	// Name names the files; if empty, the first free one of ticket, ticket-2, …
	Name string
	// Curve is nistP256 (if empty), brainpoolP256r1 or brainpoolP384r1.
	Curve    string
	Start    time.Time
	Validity time.Duration
	// Causes, if any, are the only ones that its DENMs may have.
	Causes []its.CauseCodeType
	// Radius, if not 0, confines it to so many metres around Center.
	Center geo.Position
	Radius float64
	// Roadside makes it a roadside unit's, which may change the events of others.
	// A lab's first ticket is one, and so is one that joins such a ticket in a folder.
	Roadside bool
}

// credential is a certificate with its key.
type credential struct {
	*Certificate
	private *ecdsa.PrivateKey
	keyFile []byte
}

// InitLab makes a root, an authority and a first ticket in dir, and returns the
// ticket's path. It never replaces a file.
func InitLab(dir string, request TicketRequest, now time.Time) (string, error) {
	c, err := curveNamed(request.Curve)
	if err != nil {
		return "", err
	}
	if files, _ := readFiles(dir); len(files) > 0 {
		return "", fmt.Errorf("%s already holds certificates or keys; tilecast pki issue adds a ticket", dir)
	}
	root, err := issue(authorityFields("tilecast lab root", 2, now), c, nil)
	if err != nil {
		return "", err
	}
	authority, err := issue(authorityFields("tilecast lab authority", 1, now), c, root)
	if err != nil {
		return "", err
	}
	request.Roadside = true
	first, err := request.issue(authority, now)
	if err != nil {
		return "", err
	}
	if err := errors.Join(root.save(dir, "root"), authority.save(dir, "authority")); err != nil {
		return "", err
	}
	name := cmp.Or(request.Name, "ticket")
	return filepath.Join(dir, name+".cert"), first.save(dir, name)
}

// IssueTicket has the authority in dir issue a ticket into out, and returns its
// path. If out is another folder, it also gets the root's and the authority's
// certificates, but not their keys: all that a station needs.
func IssueTicket(dir, out string, request TicketRequest, now time.Time) (string, error) {
	files, err := readFiles(dir)
	if err != nil {
		return "", err
	}
	if files["authority.cert"] == "" || files["authority.key"] == "" {
		return "", fmt.Errorf("%s holds no authority.cert with its authority.key; tilecast pki init makes them", dir)
	}
	authority := &credential{}
	if authority.Certificate, err = ParseCertificate([]byte(files["authority.cert"])); err == nil {
		err = authority.unusable
	}
	if err == nil {
		authority.private, err = parseKey([]byte(files["authority.key"]), authority.Certificate)
	}
	if err != nil {
		return "", fmt.Errorf("the authority in %s: %w", dir, err)
	}
	out = cmp.Or(out, dir)
	there, _ := readFiles(out)
	request.Roadside = request.Roadside || holdsRoadsideTicket(there)
	issued, err := request.issue(authority, now)
	if err != nil {
		return "", err
	}
	for _, name := range []string{"root.cert", "authority.cert"} {
		if there[name] != files[name] && files[name] != "" {
			if err := create(filepath.Join(out, name), []byte(files[name])); err != nil {
				return "", err
			}
		}
	}
	name := cmp.Or(request.Name, "ticket")
	for n := 2; request.Name == "" && there[name+".cert"]+there[name+keySuffix] != ""; n++ {
		name = fmt.Sprint("ticket-", n)
	}
	return filepath.Join(out, name+".cert"), issued.save(out, name)
}

func holdsRoadsideTicket(files map[string]string) bool {
	for name, content := range files {
		if c, err := ParseCertificate([]byte(content)); err == nil && c.roadside() && files[keyName(name)] != "" {
			return true
		}
	}
	return false
}

func authorityFields(name string, below int64, now time.Time) ieee1609.ToBeSignedCertificate {
	return ieee1609.ToBeSignedCertificate{
		Id:             ieee1609.CertificateId{Choice: ieee1609.CertificateIdName, Name: ieee1609.Hostname(name)},
		ValidityPeriod: periodOf(now.Add(-labPast), labValidity),
		CertIssuePermissions: ieee1609.Some(ieee1609.SequenceOfPsidGroupPermissions{{
			SubjectPermissions: ieee1609.SubjectPermissions{Choice: ieee1609.SubjectPermissionsAll},
			MinChainLength:     below,
		}}),
	}
}

func (r TicketRequest) issue(authority *credential, now time.Time) (*credential, error) {
	c, err := curveNamed(r.Curve)
	if err != nil {
		return nil, err
	}
	if strings.ContainsAny(r.Name, `/\`) || strings.HasPrefix(r.Name, ".") || r.Name == "root" || r.Name == "authority" {
		return nil, fmt.Errorf("%q cannot name a ticket's files", r.Name)
	}
	fields, err := r.fields(now)
	if err != nil {
		return nil, err
	}
	if start, end := validity(&fields.ValidityPeriod); start.Before(authority.NotBefore) || end.After(authority.NotAfter) {
		return nil, fmt.Errorf("the ticket must lie within its authority's validity, %s to %s",
			authority.NotBefore.Format(time.RFC3339), authority.NotAfter.Format(time.RFC3339))
	}
	return issue(fields, c, authority)
}

// fields follows the profile of an authorization ticket (TS 103 097 clause 7.2.1).
func (r TicketRequest) fields(now time.Time) (fields ieee1609.ToBeSignedCertificate, err error) {
	start, length := r.Start, cmp.Or(r.Validity, DefaultTicketValidity)
	if length < time.Second {
		return fields, fmt.Errorf("a validity of %s is below one second", length)
	}
	if start.IsZero() {
		start, length = now.Add(-clockAllowance), min(length, labValidity)+clockAllowance
	}
	fields.Id.Choice, fields.ValidityPeriod = ieee1609.CertificateIdNone, periodOf(start, length)

	if r.Radius != 0 {
		if !(r.Radius >= 1 && r.Radius <= math.MaxUint16) {
			return fields, fmt.Errorf("a radius of %g m is outside 1..65535", r.Radius)
		}
		if err := r.Center.Validate(); err != nil {
			return fields, err
		}
		fields.Region = ieee1609.Some(ieee1609.GeographicRegion{
			Choice:         ieee1609.GeographicRegionCircularRegion,
			CircularRegion: ieee1609.CircularRegion{Center: locationOf(r.Center), Radius: ieee1609.Uint16(r.Radius)},
		})
	}

	causes, err := causeSSP(r.Causes)
	bitmaps := map[ieee1609.Psid]ssp{psidCAM: {1, 0xFF, 0xFC}, psidDENM: causes}
	if !r.Roadside {
		bitmaps[psidCAM][1] &^= 0x80 >> protectedZonesBit
	}
	fields.AppPermissions.Present = true
	for _, s := range services {
		permission := ieee1609.PsidSsp{Psid: s.psid}
		if bitmap, ok := bitmaps[s.psid]; ok {
			permission.Ssp = ieee1609.Some(ieee1609.ServiceSpecificPermissions{
				Choice: ieee1609.ServiceSpecificPermissionsBitmapSsp, BitmapSsp: ieee1609.BitmapSsp(bitmap),
			})
		}
		fields.AppPermissions.Value = append(fields.AppPermissions.Value, permission)
	}
	return fields, err
}

// causeSSP uses version 1, which every receiver reads, unless a cause needs version 2.
func causeSSP(causes []its.CauseCodeType) (ssp, error) {
	if len(causes) == 0 {
		return ssp{1, 0xFF, 0xFF, 0xFF}, nil
	}
	bitmap := ssp{2, 0, 0, 0, 0}
	for _, cause := range causes {
		bit := slices.Index(causeBits, cause)
		if bit < 0 {
			return nil, fmt.Errorf("the cause %s has no permission bit: only a ticket for all causes can send it", cause.Name())
		}
		bitmap[1+bit/8] |= 0x80 >> (bit % 8)
	}
	if bitmap[4] == 0 {
		bitmap[0], bitmap = 1, bitmap[:4]
	}
	return bitmap, nil
}

// issue makes a key and its certificate, which is self-signed if issuer is nil.
func issue(toBeSigned ieee1609.ToBeSignedCertificate, c *curve, issuer *credential) (*credential, error) {
	private, public, keyFile, err := c.newKey()
	if err != nil {
		return nil, err
	}
	toBeSigned.VerifyKeyIndicator = ieee1609.VerificationKeyIndicator{
		Choice: ieee1609.VerificationKeyIndicatorVerificationKey, VerificationKey: c.writeKey(public),
	}
	fields := ieee1609.CertificateBase{Version: envelopeVersion, Type: ieee1609.CertificateTypeExplicit, ToBeSigned: toBeSigned}
	switch {
	case issuer == nil:
		issuer = &credential{Certificate: &Certificate{curve: c, hash: c.appendHash(nil, nil)}, private: private}
		fields.Issuer = ieee1609.IssuerIdentifier{Choice: ieee1609.IssuerIdentifierSelf, Self: c.hashID()}
	case issuer.curve.hashID() == ieee1609.HashAlgorithmSha384:
		fields.Issuer = ieee1609.IssuerIdentifier{Choice: ieee1609.IssuerIdentifierSha384AndDigest, Sha384AndDigest: issuer.ID}
	default:
		fields.Issuer = ieee1609.IssuerIdentifier{Choice: ieee1609.IssuerIdentifierSha256AndDigest, Sha256AndDigest: issuer.ID}
	}
	encoded, err := toBeSigned.AppendOER(nil)
	if err != nil {
		return nil, err
	}
	signature, err := issuer.curve.sign(issuer.private, encoded, issuer.hash)
	if err != nil {
		return nil, err
	}
	fields.Signature = ieee1609.Some(signature)
	certificate, err := newCertificate(&fields)
	return &credential{certificate, private, keyFile}, err
}

// save writes the key first, so that a running station never sees half a ticket.
func (c *credential) save(dir, name string) error {
	path := filepath.Join(dir, name+".cert")
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	if err := create(keyName(path), c.keyFile); err != nil {
		return err
	}
	return create(path, c.Bytes())
}

// create writes a new file. A key is for its owner alone; a certificate is public.
func create(path string, content []byte) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := durable.WriteFile(path, content); err != nil || !isCertificateFile(path) {
		return err
	}
	return os.Chmod(path, 0o644)
}
