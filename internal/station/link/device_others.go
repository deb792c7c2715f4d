//go:build !linux

package link

import "errors"

var errLinuxOnly = errors.New("eth:// and ocb:// need Linux: use udp:// here")

func openEthernet(string) (port, error) { return nil, errLinuxOnly }
func openOCB(ocbConfig) (port, error)   { return nil, errLinuxOnly }
