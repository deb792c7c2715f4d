package security

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
)

// Description is a certificate in words.
type Description struct {
	File string `json:"file"`
	// Kind is "root", "authority" or "ticket".
	Kind      string    `json:"kind"`
	ID        string    `json:"id"`
	Name      string    `json:"name,omitempty"`
	Issuer    string    `json:"issuer"`
	Curve     string    `json:"curve"`
	NotBefore time.Time `json:"notBefore"`
	NotAfter  time.Time `json:"notAfter"`
	// Validity is "valid", "expired" or "not yet valid".
	Validity string `json:"validity"`
	// Chain is held against the other certificates in the file's folder.
	Chain       string   `json:"chain"`
	Region      string   `json:"region"`
	Permissions []string `json:"permissions,omitempty"`
	Issues      []string `json:"issues,omitempty"`
	// Certificate is all of it, in JER.
	Certificate json.RawMessage `json:"certificate"`
}

// Describe describes the certificate in a file, or all those in a folder.
func Describe(path string, now time.Time) ([]Description, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	dir, paths := filepath.Dir(path), []string{path}
	if info.IsDir() {
		dir, paths = path, nil
	}
	files, err := readFiles(dir)
	if err != nil && info.IsDir() {
		return nil, err
	}
	neighbours := folder{authorities: map[[8]byte]*Certificate{}}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if c, err := ParseCertificate([]byte(files[name])); err == nil && c.issues() && (!c.selfSigned() || c.signedBy(c)) {
			neighbours.authorities[c.ID] = c
		}
		if info.IsDir() && isCertificateFile(name) {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s holds no certificate (*.cert, *.oer or *.coer)", dir)
	}
	var all []Description
	for _, path := range paths {
		file, err := readFile(path)
		if err != nil {
			return nil, err
		}
		c, err := ParseCertificate(file)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		d := c.describe(buildChain(c, neighbours.authority), now)
		if d.Certificate, err = c.fields.AppendJER(nil); err != nil {
			return nil, err
		}
		d.File = path
		all = append(all, d)
	}
	return all, nil
}

func (c *Certificate) describe(chain chain, now time.Time) Description {
	fields := &c.fields.ToBeSigned
	d := Description{
		Kind: "ticket", ID: fmt.Sprintf("%X", c.ID), Name: string(fields.Id.Name), Issuer: fmt.Sprintf("%X", c.issuerID()),
		NotBefore: c.NotBefore, NotAfter: c.NotAfter, Validity: "valid",
		Chain: cmp.Or(chain.reason, "trusted"), Region: describeRegion(fields.Region),
	}
	if c.issues() {
		d.Kind = "authority"
	}
	if c.selfSigned() {
		d.Kind, d.Issuer = "root", "self"
	}
	if chain.incomplete {
		d.Chain = "unknown-issuer"
	}
	if c.unusable != nil {
		d.Curve = "none: " + c.unusable.Error()
	} else {
		d.Curve = c.curve.name
	}
	if now.Before(c.NotBefore) {
		d.Validity = "not yet valid"
	} else if !now.Before(c.NotAfter) {
		d.Validity = "expired"
	}
	for _, permission := range fields.AppPermissions.Value {
		d.Permissions = append(d.Permissions, describePermission(&permission))
	}
	for _, group := range fields.CertIssuePermissions.Value {
		names := []string{"all services"}
		if group.SubjectPermissions.Choice != ieee1609.SubjectPermissionsAll {
			names = nil
			for _, allowed := range group.SubjectPermissions.Explicit {
				names = append(names, serviceName(allowed.Psid))
			}
		}
		d.Issues = append(d.Issues, fmt.Sprintf("%s, at chain length %d", strings.Join(names, ", "), group.MinChainLength))
	}
	return d
}

func serviceName(psid ieee1609.Psid) string {
	if i := slices.IndexFunc(services, func(s service) bool { return s.psid == psid }); i >= 0 {
		return fmt.Sprintf("%s (%d)", services[i].name, psid)
	}
	return fmt.Sprint("ITS-AID ", psid)
}

func describePermission(permission *ieee1609.PsidSsp) string {
	text, granted := serviceName(permission.Psid), sspOf(permission)
	if len(granted) == 0 {
		return text
	}
	var bits, names []string
	switch permission.Psid {
	case psidCAM:
		bits = camBits
	case psidDENM:
		for _, cause := range causeBits {
			bits = append(bits, cause.Name())
		}
	}
	bits = bits[:min(len(bits), 8*(len(granted)-1))]
	for bit, name := range bits {
		if granted.has(bit) {
			names = append(names, name)
		}
	}
	switch text += fmt.Sprintf(" SSP %X", []byte(granted)); len(names) {
	case 0:
		return text
	case len(bits):
		return text + ": all"
	}
	return text + ": " + strings.Join(names, ", ")
}

func describeRegion(region ieee1609.Optional[ieee1609.GeographicRegion]) string {
	if !region.Present {
		return "that of its issuer, or anywhere"
	}
	if circle := region.Value.CircularRegion; region.Value.Choice == ieee1609.GeographicRegionCircularRegion {
		center := cornerOf(circle.Center)
		return fmt.Sprintf("%d m around %g,%g", circle.Radius, center.Latitude, center.Longitude)
	}
	text, _ := region.Value.AppendJER(nil) // it was decoded, so it is in range
	return string(text)
}

// WriteText writes the description as a table.
func (d *Description) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s\n  %s\t%s\n", d.File, d.Kind, d.ID)
	if d.Name != "" {
		fmt.Fprintf(table, "  name\t%q\n", d.Name)
	}
	fmt.Fprintf(table, "  issuer\t%s (%s)\n  curve\t%s\n", d.Issuer, d.Chain, d.Curve)
	fmt.Fprintf(table, "  validity\t%s to %s (%s)\n", d.NotBefore.Format(time.RFC3339), d.NotAfter.Format(time.RFC3339), d.Validity)
	fmt.Fprintf(table, "  region\t%s\n", d.Region)
	if len(d.Permissions) > 0 {
		fmt.Fprintf(table, "  may sign\t%s\n", strings.Join(d.Permissions, "\n\t"))
	}
	if len(d.Issues) > 0 {
		fmt.Fprintf(table, "  may issue\t%s\n", strings.Join(d.Issues, "\n\t"))
	}
	return table.Flush()
}
