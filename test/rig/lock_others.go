//go:build !unix

package rig

func lock(string) (unlock func()) { return func() {} }
