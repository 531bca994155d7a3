// Package certificate supplies the TLS identity that terminals see.
package certificate

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// The generated pair's names in the data directory.
const (
	CertificateFile = "tls-certificate.pem"
	keyFile         = "tls-key.pem"
)

// SelfSigned loads the pair kept in dir, making it first if there is none.
// It is never replaced unasked, because terminals may have been told to trust it.
func SelfSigned(dir string, addresses []netip.Addr) (tls.Certificate, error) {
	certificatePath, keyPath := filepath.Join(dir, CertificateFile), filepath.Join(dir, keyFile)
	if _, err := os.Stat(certificatePath); errors.Is(err, fs.ErrNotExist) {
		if err = generate(certificatePath, keyPath, addresses); err != nil {
			return tls.Certificate{}, err
		}
	}
	return tls.LoadX509KeyPair(certificatePath, keyPath)
}

func generate(certificatePath, keyPath string, addresses []netip.Addr) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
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
	if err = errors.Join(errCertificate, errKey); err != nil {
		return err
	}
	// The certificate comes last: its presence means that the pair is whole.
	if err = write(keyPath, "PRIVATE KEY", private); err != nil {
		return err
	}
	return write(certificatePath, "CERTIFICATE", certificate)
}

func write(path, kind string, der []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err = errors.Join(pem.Encode(file, &pem.Block{Type: kind, Bytes: der}), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
