// Command rootfs packs a binary into the images' file systems: service.tar, and
// stack.tar, whose binary may use the radio. It needs no privilege to do so.
package main

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"
)

const user = 65532

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: rootfs BINARY FOLDER")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal("rootfs: ", err)
	}
}

func run(binaryPath, folder string) error {
	program, err := os.ReadFile(binaryPath)
	if err != nil {
		return err
	}
	roots, err := systemRoots()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	return errors.Join(
		pack(filepath.Join(folder, "service.tar"), program, roots, nil),
		pack(filepath.Join(folder, "stack.tar"), program, roots, map[string]string{"SCHILY.xattr.security.capability": radioCapabilities()}),
	)
}

// systemRoots returns this machine's certificate authorities, for the images to trust.
func systemRoots() ([]byte, error) {
	if path := os.Getenv("SSL_CERT_FILE"); path != "" {
		return os.ReadFile(path)
	}
	for _, path := range []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"} {
		if roots, err := os.ReadFile(path); err == nil {
			return roots, nil
		}
	}
	return nil, errors.New("found no certificate authorities: set SSL_CERT_FILE to a PEM bundle")
}

// radioCapabilities is cap_net_admin,cap_net_raw=p as a struct vfs_cap_data of
// linux/capability.h. Package capability says why they are not marked effective.
func radioCapabilities() string {
	const revision2, netAdmin, netRaw = 0x02000000, 12, 13
	data := make([]byte, 20)
	binary.LittleEndian.PutUint32(data, revision2)
	binary.LittleEndian.PutUint32(data[4:], 1<<netAdmin|1<<netRaw)
	return string(data)
}

func pack(path string, program, roots []byte, attributes map[string]string) error {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, file := range []struct {
		tar.Header
		content []byte
	}{
		{Header: tar.Header{Name: "data/", Mode: 0o770, Uid: user, Gid: user}}, // a new volume takes this owner
		{Header: tar.Header{Name: "etc/", Mode: 0o755}},
		{Header: tar.Header{Name: "etc/ssl/", Mode: 0o755}},
		{Header: tar.Header{Name: "etc/ssl/certs/", Mode: 0o755}},
		{tar.Header{Name: "etc/ssl/certs/ca-certificates.crt", Mode: 0o644}, roots},
		{tar.Header{Name: "etc/passwd", Mode: 0o644}, fmt.Appendf(nil, "tilecast:x:%d:%[1]d::/data:/nonexistent\n", user)},
		{tar.Header{Name: "tilecast", Mode: 0o755, PAXRecords: attributes}, program},
	} {
		file.Size, file.ModTime = int64(len(file.content)), time.Unix(0, 0)
		if err := archive.WriteHeader(&file.Header); err != nil {
			return err
		}
		if _, err := archive.Write(file.content); err != nil {
			return err
		}
	}
	if err := archive.Close(); err != nil {
		return err
	}
	return os.WriteFile(path, packed.Bytes(), 0o644)
}
