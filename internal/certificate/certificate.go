// Package certificate supplies the TLS identity that terminals see.
package certificate

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// File is where the generated certificate is put in the data directory, for
// operators to hand to terminals. Its key stays in the store.
const File = "tls-certificate.pem"

// A Pair is a certificate and its key in PEM. Its JSON is a stored record.
type Pair struct {
	Certificate string `json:"certificate"`
	Key         string `json:"key"`
}

// Generate returns a self-signed pair for those addresses.
func Generate(addresses []netip.Addr) (Pair, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Pair{}, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Trunkgate"},
		NotBefore: time.Now().AddDate(0, 0, -1), NotAfter: time.Now().AddDate(10, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, address := range addresses {
		if address.IsValid() && !address.IsUnspecified() {
			template.IPAddresses = append(template.IPAddresses, address.AsSlice())
		}
	}
	certificate, errCertificate := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	private, errKey := x509.MarshalPKCS8PrivateKey(key)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return Pair{encode("CERTIFICATE", certificate), encode("PRIVATE KEY", private)}, errors.Join(errCertificate, errKey)
}

// Notice is how long before a certificate's end an operator is warned.
const Notice = 30 * 24 * time.Hour

// Expiry returns when the first of the certificates in a PEM file ends. It is an error if one is not valid now.
func Expiry(path string, now time.Time) (ends time.Time, err error) {
	data, err := Read(path)
	for block, rest := pem.Decode(data); block != nil && err == nil; block, rest = pem.Decode(rest) {
		switch c, _ := x509.ParseCertificate(block.Bytes); {
		case c == nil: // a key
		case now.Before(c.NotBefore):
			err = fmt.Errorf("%s is not valid before %s", path, c.NotBefore.Format(time.DateOnly))
		case now.After(c.NotAfter):
			err = fmt.Errorf("%s expired on %s", path, c.NotAfter.Format(time.DateOnly))
		case ends.IsZero() || c.NotAfter.Before(ends):
			ends = c.NotAfter
		}
	}
	if err == nil && ends.IsZero() {
		err = fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return ends, err
}
