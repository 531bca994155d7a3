//go:build !linux

package vip

import "errors"

var errUnsupported = errors.New("virtual addresses need Linux")

type kernel struct{}

func openKernel() (*kernel, error) { return nil, errUnsupported }

func (*kernel) close()                 {}
func (*kernel) checkLink(string) error { return errUnsupported }
func (*kernel) add(Address) error      { return errUnsupported }
func (*kernel) remove(Address) error   { return errUnsupported }
func (*kernel) announce(Address) error { return errUnsupported }
