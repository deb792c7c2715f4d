// Command generate writes Go types and codecs for the ITS ASN.1 modules.
//
//	go run ./internal/asn1/generate -asn1 DIR [-check]
package main

import (
	"bytes"
	"flag"
	"fmt"
	"go/format"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1/schema"
)

// target is a generated package.
type target struct {
	dir     string
	modules []string
	// roots get exported binary codecs. They, extra and all that they use get types.
	roots, extra []string
	// binary writes the file named binaryName with the package's binary codec.
	binary     func(*generator)
	binaryName string
	// version1 are the types whose layout differs in protocolVersion 1; the
	// package has written methods for them.
	version1 []string
	// raw are the types that remember the bytes they were decoded from.
	raw []string
	// base is the package whose types this one uses where it needs the same.
	base *target
}

const dictionary = "TS102894-2v241-CDD.asn"

var its = target{
	dir:     "pkg/its",
	modules: []string{dictionary, "TS103831v231-DENM.asn", "TS103900v231-CAM.asn"},
	roots:   []string{"DENM", "CAM"},
	extra:   []string{"CauseCodeType"},
	binary:  (*generator).uper, binaryName: "uper",
	version1: []string{
		"CauseCodeV2", "CenDsrcTollingZone", "ClosedLanes", "Curvature",
		"DangerousGoodsExtended", "ProtectedCommunicationZone",
	},
}

var targets = []target{its, {
	dir: "pkg/its/cpm",
	modules: []string{
		dictionary, "CPM-PDU-Descriptions.asn", "CPM-OriginatingStationContainers.asn", "CPM-SensorInformationContainer.asn",
		"CPM-PerceptionRegionContainer.asn", "CPM-PerceivedObjectContainer.asn",
	},
	roots:  []string{"CollectivePerceptionMessage"},
	binary: (*generator).uper, binaryName: "uper",
	base: &its,
}, {
	dir:     "pkg/its/dsrc",
	modules: []string{dictionary, "dsrc_2_2_1.asn", "spatem_2_2_1.asn", "mapem_2_2_1.asn"},
	roots:   []string{"SPATEM", "MAPEM"},
	binary:  (*generator).uper, binaryName: "uper",
	base: &its,
}, {
	dir:     "internal/station/security/ieee1609",
	modules: []string{"IEEE1609dot2BaseTypes.asn", "IEEE1609dot2.asn"},
	roots:   []string{"Ieee1609Dot2Data", "CertificateBase", "ToBeSignedCertificate", "ToBeSignedData", "SignerIdentifier", "Signature"},
	binary:  (*generator).oer, binaryName: "oer",
	raw: []string{"ToBeSignedData", "ToBeSignedCertificate", "CertificateBase"},
}}

func main() {
	modules := flag.String("asn1", "", "the `folder` of ASN.1 modules")
	check := flag.Bool("check", false, "write nothing, and fail if a file would change")
	flag.Parse()
	if err := run(*modules, ".", *check); err != nil {
		fmt.Fprintln(os.Stderr, "generate:", err)
		os.Exit(1)
	}
}

func run(modules, root string, check bool) error {
	for _, target := range targets {
		g, err := newGenerator(target, modules)
		if err != nil {
			return err
		}
		for name, emit := range map[string]func(*generator){
			"types": (*generator).declarations, "jer": (*generator).jer, target.binaryName: target.binary,
		} {
			path := filepath.Join(root, target.dir, name+".gen.go")
			source, err := g.file(emit)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			if !check {
				err = os.WriteFile(path, source, 0o644)
			} else if old, _ := os.ReadFile(path); !bytes.Equal(old, source) {
				err = fmt.Errorf("%s is not what the modules give: run make generate", path)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// generator writes the files of one target.
type generator struct {
	target
	types []*schema.Type // every named type, sorted
	out   bytes.Buffer
	err   error
	// inList is set while writing the body of a loop over i.
	inList bool
}

func newGenerator(target target, folder string) (*generator, error) {
	var paths []string
	for _, name := range target.modules {
		paths = append(paths, filepath.Join(folder, name))
	}
	modules, err := schema.Load(paths...)
	if err != nil {
		return nil, err
	}
	inBase := map[string]bool{}
	if target.base != nil {
		base, err := newGenerator(*target.base, folder)
		if err != nil {
			return nil, err
		}
		for _, t := range base.types {
			inBase[t.Name] = true
		}
	}
	g := &generator{target: target}
	seen := map[string]bool{}
	var visit func(t *schema.Type)
	visit = func(t *schema.Type) {
		if t == nil || t.Name == "" {
			return
		}
		// A module of the target's own may use a name of the base for something else.
		if file := modules.File(t.Name); inBase[t.Name] && (file == "" || file == dictionary) {
			t.Package = filepath.Base(target.base.dir)
		}
		if seen[t.Name] {
			return
		}
		seen[t.Name] = true
		if declared, err := modules.Type(t.Name); err == nil {
			declared.Package = t.Package
			t = declared // without the constraints of the field that led here
		}
		g.types = append(g.types, t)
		visit(t.Alias)
		visit(t.Element)
		for _, f := range t.Fields {
			visit(f.Type)
		}
	}
	for _, name := range slices.Concat(target.roots, target.extra) {
		t, err := modules.Type(name)
		if err != nil {
			return nil, err
		}
		visit(t)
	}
	slices.SortFunc(g.types, func(a, b *schema.Type) int { return strings.Compare(a.Name, b.Name) })
	return g, nil
}

func (g *generator) file(emit func(*generator)) ([]byte, error) {
	g.out.Reset()
	emit(g)
	if g.err != nil {
		return nil, g.err
	}
	body := g.out.String()
	g.out.Reset()
	g.p("// Code generated by internal/asn1/generate. DO NOT EDIT.\n// Modules: %s.\n", strings.Join(g.modules, ", "))
	g.p("package %s\n\nimport (", filepath.Base(g.dir))
	for _, name := range []string{"asn1", "asn1/jer", "asn1/oer", "asn1/uper"} {
		if strings.Contains(body, filepath.Base(name)+".") {
			g.p(`"github.com/tilecast/tilecast/internal/%s"`, name)
		}
	}
	if g.base != nil && regexp.MustCompile(`\b`+regexp.QuoteMeta(g.qualifier())).MatchString(body) {
		g.p(`"github.com/tilecast/tilecast/%s"`, g.base.dir)
	}
	g.p(")\n%s", body)
	return format.Source(g.out.Bytes())
}

// qualifier stands before the written types that all message packages share, such
// as Optional.
func (g *generator) qualifier() string {
	if g.base == nil {
		return ""
	}
	return filepath.Base(g.base.dir) + "."
}

// p writes a line.
func (g *generator) p(format string, args ...any) { fmt.Fprintf(&g.out, format+"\n", args...) }

func (g *generator) unsupported(t *schema.Type, codec string) {
	g.err = fmt.Errorf("type %q (kind %d) is not supported in %s", t.Name, t.Kind, codec)
}

// fail returns the statement that returns err with path before its own.
func (g *generator) fail(err, path string) string {
	if path != "" {
		err = fmt.Sprintf("asn1.In(%s, %q)", err, path)
	}
	if g.inList {
		err = fmt.Sprintf("asn1.At(%s, i)", err)
	}
	return "return " + err
}

// try writes a statement that sets err, and returns if it does.
func (g *generator) try(path, format string, args ...any) {
	g.p("if %s; err != nil {\n%s\n}", fmt.Sprintf(format, args...), g.fail("err", path))
}
