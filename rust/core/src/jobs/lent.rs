//! What a job borrows on its own machine, and owns on another.

use std::io::{Read, Result, Write};
use std::ops::Deref;

use borsh::{BorshDeserialize, BorshSerialize};

/// Like a `Cow`, for values that cannot be cloned.
pub enum Lent<'a, T> {
    Here(&'a T),
    Received(Box<T>),
}

impl<'a, T> From<&'a T> for Lent<'a, T> {
    fn from(value: &'a T) -> Self {
        Self::Here(value)
    }
}

impl<T> Deref for Lent<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match self {
            Self::Here(value) => value,
            Self::Received(value) => value,
        }
    }
}

impl<T: BorshSerialize> BorshSerialize for Lent<'_, T> {
    fn serialize<W: Write>(&self, writer: &mut W) -> Result<()> {
        (**self).serialize(writer)
    }
}

impl<T: BorshDeserialize> BorshDeserialize for Lent<'_, T> {
    fn deserialize_reader<R: Read>(reader: &mut R) -> Result<Self> {
        Ok(Self::Received(Box::new(T::deserialize_reader(reader)?)))
    }
}
